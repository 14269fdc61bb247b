import pytest

from gcvo_ros.sim.vehicle import Drive


@pytest.fixture
def driving(ros):
    """Starts the node, with a simulated vehicle beside it and ears on its outputs."""
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from tf2_msgs.msg import TFMessage

    from gcvo_ros.ros.vehicle import Vehicle

    class Driving(ros):
        def __init__(self, *arguments, drive=None, **parameters):
            super().__init__(*arguments, **parameters)
            self.vehicle = Vehicle(self.node, drive or Drive.through("town", 3, seconds=8))
            self.poses = self.listen(PoseWithCovarianceStamped, "gcvo_localizer/pose")
            self.corrections = self.listen(PoseWithCovarianceStamped, "gcvo_localizer/correction")
            self._tf = self.listen(TFMessage, "/tf")

        def __enter__(self):
            try:
                self.connect(*self.vehicle.publishers)
            except BaseException:
                self.__exit__()
                raise
            return self

        @property
        def broadcasts(self):
            return [t for m in self._tf for t in m.transforms if t.child_frame_id != "base_link"]

        def drive(self, scans):
            for _ in range(scans):
                self.vehicle.advance()
                self.pause(0.1)
            self.until(lambda: self.accounted() >= self.vehicle.sent)

    return Driving

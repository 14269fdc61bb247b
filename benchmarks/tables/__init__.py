"""What the scorecard measures, with the words of docs/results.md, in the order of that page."""

from . import accuracy, incumbents, methods, situations, speed

TABLES = (*situations.TABLES, *accuracy.TABLES, *incumbents.TABLES, *methods.TABLES, *speed.TABLES)
OUTSIDE = """\
## Outside the scorecard

These need Nav2 and robot_localization, built from source, and so no command repeats them. Each is
one run: Nav2's before commit aefb8f8, and the others at 218303e. The reference of `kitti-raw-0013`
is itself off by more than the claimed sigma.

| With | Run | Error, RMS | Worst |
|---|---|---|---|
| Nav2 1.3.4 | a simulated robot with 360 beams and wheels that are 3 % off drives 25 m to a goal on Nav2's `depot` map | 2.2 cm | 2.7 cm |
| robot_localization 3.6 | `~/odometry` on a replay of `kitti-raw-0013`, on the map of the same drive; its sigma is 5 cm | 10.2 cm | 27 cm |
| the same | the EKF's `odometry/filtered`; its sigma is 9 cm | 10.8 cm | 28.5 cm |
"""  # noqa: E501

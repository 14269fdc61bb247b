"""What the scorecard measures, with the words of docs/results.md, in the order of that page."""

from . import accuracy, incumbents, methods, situations, speed

TABLES = (*situations.TABLES, *accuracy.TABLES, *incumbents.TABLES, *methods.TABLES, *speed.TABLES)
OUTSIDE = """\
## Outside the scorecard

These need Nav2 and robot_localization, built from source, and so no command repeats them. They were
measured before commit aefb8f8.

| With | Run | Error, RMS | Worst |
|---|---|---|---|
| Nav2 1.3.4 | a simulated robot with 360 beams and wheels that are 3 % off drives 25 m to a goal on Nav2's `depot` map | 2.2 cm | 2.7 cm |
| robot_localization 3.6.0 | `~/odometry` on a replay of `kitti-00`, on the map of the same drive; its sigma is 3 cm | 1.6 cm | 3.5 cm |
| the same | the EKF's `odometry/filtered`; its sigma is 8 cm | 2.5 cm | 8.0 cm |
"""  # noqa: E501

#!/usr/bin/env bash
# Make a virtual environment with the project and, where that is possible, ROS 2: setup.sh VENV DISTRO
set -euo pipefail
venv=$1
python=${PYTHON:-python3}

echo "Setting up $venv. This happens once, and takes a few minutes."
if [[ -n ${ROS_DISTRO:-} ]] && "$python" -c 'import rclpy' 2>/dev/null; then
  installed=$ROS_DISTRO
  "$python" -m venv --system-site-packages "$venv"
else
  installed=
  "$python" -m venv "$venv"
fi
touch "$venv/COLCON_IGNORE"

# A system's ROS is built against its numpy: version 1, on the systems before Python 3.13.
# Jazzy's wheels get the same, to stand for Ubuntu 24.04.
if [[ -n $installed || $2 == jazzy ]]; then
  echo 'numpy<2; python_version < "3.13"'
fi >"$venv/constraints.txt"
echo "Installing gcvo_ros with numba, scipy and the readers of bags and maps ..."
"$venv/bin/pip" install -q 'pip>=23.1' # Ubuntu 22.04's puts an editable package's commands elsewhere
"$venv/bin/pip" install -q -c "$venv/constraints.txt" -e .
"$venv/bin/gcvo" compile
[[ -n $installed ]] && exit
if ! bash "$(dirname "$0")/ros_wheels.sh" "$venv" "$2"; then
  echo "ROS 2 is not installed, and its wheels cannot be set up here. All but the node will work."
fi

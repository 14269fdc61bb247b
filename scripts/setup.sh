#!/usr/bin/env bash
# Make a virtual environment with the project and, where that is possible, ROS 2: setup.sh VENV DISTRO
set -euo pipefail
venv=$1
python=${PYTHON:-python3}

if [[ -n ${ROS_DISTRO:-} ]] && "$python" -c 'import rclpy' 2>/dev/null; then
  "$python" -m venv --system-site-packages "$venv"
  "$venv/bin/pip" install -q -e .
  exit
fi
"$python" -m venv "$venv"
[[ $2 == jazzy ]] && numpy='numpy<2' || numpy=numpy # as on Ubuntu 24.04
"$venv/bin/pip" install -q -e . "$numpy"
if ! bash "$(dirname "$0")/ros_wheels.sh" "$venv" "$2"; then
  echo "ROS 2 is not installed, and its wheels cannot be set up here. All but the node will work."
fi

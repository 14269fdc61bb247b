#!/usr/bin/env bash
# Drive the simulated vehicle past the real node, or offline where there is no ROS: demo.sh VENV
set -euo pipefail
bin=$1/bin
export ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST ROS_DOMAIN_ID=$((60 + $$ % 20))
[[ ${ROS_DISTRO:-} == humble ]] && export ROS_LOCALHOST_ONLY=1
unset ROS_STATIC_PEERS ROS_DISCOVERY_SERVER

if ! "$bin/python" -c 'import rclpy, tf2_msgs.msg' 2>/dev/null; then
  echo "There is no ROS 2 here, so the demo runs offline, without the node."
  exec "$bin/gcvo" demo
fi
echo "Starting the node. Once it is ready, a simulated vehicle drives past it for 15 s."
"$bin/gcvo_localizer" &
node=$!
"$bin/gcvo_sim" &
vehicle=$!
trap 'kill $node $vehicle 2>/dev/null || true; wait' EXIT
wait -n

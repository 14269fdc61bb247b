"""Write the sample YAML and the reference table from `Config`. A test keeps them current."""

import json
from pathlib import Path

from gcvo_ros.config import SETTINGS, Config, Setting

ROOT = Path(__file__).parent.parent
MARK = "<!-- scripts/settings.py writes the rest of this page. -->\n"


def allowed(about: Setting) -> str:
    if about.many:
        return about.unit
    if about.limits:
        return f"{about.limits[0]:g} to {about.limits[1]:g} {about.unit}".strip()
    return ", ".join(about.choices)


def default(name: str) -> str:
    return json.dumps(getattr(Config(), name))


def sample() -> str:
    lines = [
        "# Every setting, at its default. `ros2 launch` and `gcvo run --config` both read this."
    ]
    lines += ["/**:", "  ros__parameters:"]
    for name, about in SETTINGS.items():
        unset = "# " * (default(name) in ("[]", "null"))  # ROS's parser refuses both
        note = f"  # {allowed(about)}" * bool(allowed(about))
        lines += [f"    # {about.text}", f"    {unset}{name}: {default(name)}{note}"]
    return "\n".join(lines) + "\n"


def page() -> str:
    lines = ["", "| Name | Default | Values | Live | Meaning |", "|---|---|---|---|---|"]
    for name, about in SETTINGS.items():
        cells = f"`{name}`", f"`{default(name)}`", allowed(about), "yes" * about.live, about.text
        lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return (
        (ROOT / "docs/settings.md").read_text().partition(MARK)[0] + MARK + "\n".join(lines) + "\n"
    )


if __name__ == "__main__":
    (ROOT / "config/localizer.yaml").write_text(sample())
    (ROOT / "docs/settings.md").write_text(page())

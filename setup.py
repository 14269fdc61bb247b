from pathlib import Path

from setuptools import find_packages, setup


def shared(folder: str) -> tuple[str, list[str]]:
    return f"share/gcvo_ros/{folder}", [str(path) for path in Path(folder).glob("*.*")]


setup(
    name="gcvo_ros",
    version="0.1.0",
    description="LiDAR localization with G-CVO: map->odom with a calibrated covariance",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=["gcvo_ros*"]),
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/gcvo_ros"]),
        ("share/gcvo_ros", ["package.xml"]),
        shared("launch"),
        shared("config"),
    ],
    install_requires=[
        "numpy>=1.22", "numba>=0.59", "llvmlite", "scipy", "pyyaml",
        "coverage>=7.6.1",  # numba imports any that it finds, and fails on Ubuntu's older ones
        # Ubuntu 22.04's numpy is too old for numba, and its builds of these fail beside a new one.
        "scipy>=1.13; python_version < '3.12'", "matplotlib>=3.8.4; python_version < '3.12'",
        "laspy[lazrs]", "pillow", "python-neo-lzf", "pyproj",  # maps
        "rosbags>=0.10", "mcap>=1.2", "lz4", "zstandard",  # bags
        "matplotlib>=3.5", "plotly>=5", "tqdm",  # gcvo run
    ],
    extras_require={
        "test": ["pytest", "pytest-xdist", "evo", "small_gicp"],
        "benchmarks": ["kiss-icp", "genz-icp", "small_gicp", "rko-lio"],
    },
    entry_points={
        "console_scripts": [
            "gcvo = gcvo_ros.cli.main:main",
            "gcvo_localizer = gcvo_ros.ros.main:main",
            "gcvo_sim = gcvo_ros.ros.sim:main",
        ]
    },
)  # fmt: skip

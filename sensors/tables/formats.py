"""The binary formats that hold tables, and how each is recognised by its first bytes."""

import re
from pathlib import Path
from typing import NamedTuple


class Format(NamedTuple):
    name: str
    start: bytes  # a pattern for the file's first bytes
    module: str  # under sensors.tables, with read(path, name, progress)
    library: str | None = None  # from the extra `logs`


FORMATS = (
    Format("MATLAB 7.3 file", rb".{124}\x00\x02IM", "matlab", "h5py"),
    Format("MATLAB file", rb"MATLAB \d\.\d MAT-file|.{124}(\x00\x01IM|\x01\x00MI)", "matlab"),
    Format("PX4 ULog", rb"ULog\x01\x12\x35", "logs.ulog", "pyulog"),
    Format(
        "ArduPilot DataFlash log",
        rb"\xa3\x95\x80|.*\xa3\x95\x80\x80YFMT\x00",
        "logs.dataflash",
        "pymavlink",
    ),
    Format("MAVLink telemetry log", rb"\x00[\x00-\x0f].{6}[\xfd\xfe]", "logs.mavlink", "pymavlink"),
    Format("ROS 1 bag", rb"#ROSBAG V", "logs.ros", "rosbags"),
    # edlnav's own recordings are MCAP too, with no profile.
    Format("ROS bag in MCAP", rb"\x89MCAP0\r\n\x01(?!.{8}\x00{4}.{4}edlnav).{8}", "logs.ros", "rosbags"),
    Format("ROS 2 bag in SQLite", rb"SQLite format 3\x00", "logs.ros", "rosbags"),
)
_ROS_FOLDER = Format("ROS 2 bag", b"", "logs.ros", "rosbags")


def binary_format(path: Path) -> Format | None:
    """None also for a file that cannot be opened: the reader of text gives the cause."""
    try:
        if path.is_dir():
            return _ROS_FOLDER if _is_ros_folder(path) else None
        if not path.is_file():
            return None
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError:
        return None
    return next((each for each in FORMATS if re.match(each.start, head, re.DOTALL)), None)


def _is_ros_folder(folder: Path) -> bool:
    """A recorder that was killed leaves no metadata.yaml, but its first file still ends in _0."""
    return any(re.search(r"^metadata\.yaml$|_0\.(db3|mcap)$", each.name) for each in folder.iterdir())

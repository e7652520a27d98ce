"""The names of work files. It is apart from `work`, which loads GDAL and the detector."""

WORK_PREFIX = "_work"


def work_folder(result_id: str) -> str:
    return f"{WORK_PREFIX}/{result_id}"


def part_name(number: int) -> str:
    return f"{number}.npz"

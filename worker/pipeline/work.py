"""Names the files in an output's `_work/` folder, without loading GDAL or the detector."""

WORK_PREFIX = "_work"


def work_folder(result_id: str) -> str:
    return f"{WORK_PREFIX}/{result_id}"


def part_name(number: int) -> str:
    return f"{number}.npz"

"""A simulated lot as the folders of `calibrate`; and the folders that a user brings to it."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from bpcfast import atomic
from bpcfast.errors import BpcfastError, Unreadable
from bpcfast.imaging.formats import encode
from bpcfast.kernels.threads import map_in_threads
from bpcfast.lots.files import references
from bpcfast.lots.files.listing import list_images
from bpcfast.lots.files.names import canonical, stem
from bpcfast.progress import Advance
from bpcfast.study.simulator.forging import Forger, Scanning
from bpcfast.study.simulator.simulation import Scene


def numbered(items: range) -> list[str]:
    return [f"{item:06}" for item in items]


def _files_in(folder: str) -> dict[str, str]:
    """By their canonical names, in natural order."""
    listing, files = list_images(folder), dict[str, str]()
    for path in (listing.prefix + name for name in listing.names):
        if (other := files.setdefault(canonical(stem(path)), path)) != path:
            raise BpcfastError(f"{other} and {path} have one name; give one picture a template")
    if not files:
        raise BpcfastError(f"there are no pictures in {folder}")
    return files


def _stack(paths: Sequence[str], load: Callable[[str], np.ndarray]) -> np.ndarray:
    pictures: list[np.ndarray] = []
    for path in paths:
        try:
            pictures.append(load(path))
        except Unreadable as problem:
            raise BpcfastError(f"{path}: {problem}") from None
        if (pictures[-1].shape, pictures[-1].dtype) != (pictures[0].shape, pictures[0].dtype):
            raise BpcfastError(f"{path} differs from {paths[0]} in size or depth; make all alike")
    return np.array(pictures)


def read_templates(folder: str) -> tuple[list[str], np.ndarray]:
    """Their names, and their stack."""
    paths = list(_files_in(folder).values())
    return list(map(stem, paths)), _stack(paths, references.load_template)


def forger_of(folder: str, names: Sequence[str]) -> Forger:
    """Its artwork has been made already: a picture for each of these names."""
    files = _files_in(folder)
    if missing := [name for name in names if canonical(name) not in files]:
        raise BpcfastError(
            f"{folder} has no artwork for {missing[0]}, and lacks {len(missing):,} in all. Name "
            "each picture as its scan, and give the same --templates or --items as for the scans"
        )
    artwork = _stack([files[canonical(name)] for name in names], references.load)
    return Forger(lambda scans: artwork, prints=0)


def _folder_of(kind: str, scene: Scene) -> str:
    if kind == "originals":
        return kind
    return "fakes" if len(scene.forgers) == 1 else f"fakes-{kind}"


def write_lot(
    folder: Path,
    scene: Scene,
    items: range,
    suffix: str = "png",
    threads: int | None = None,
    advance: Advance = lambda n: None,
    names: Sequence[str] | None = None,
    scanning: Scanning | None = None,
) -> None:
    """Write `templates/`, `originals/` and `fakes/`; several shots go to `run1/`, `run2/`, ...

    Several print runs go to `batch1/`, `batch2/`, ... above those. `scans/` are of 16 bits.
    """
    scene = scene.with_artwork(items, threads)

    def save(name: str, picture: np.ndarray) -> None:
        atomic.write(folder / name, encode.picture(picture, suffix), durable=False)

    def write_scans(item: int, file: str, scanning: Scanning) -> None:
        scans = np.rint(65535 * np.clip(scene.scans(item, scanning), 0, 1)).astype(np.uint16)
        for number, scan in enumerate(scans.reshape(-1, *scans.shape[-2:]), 1):
            save(f"scans/{f'print{number}/' * (scanning.prints > 1)}{file}", scan)

    def write(named: tuple[int, str]) -> list[str]:
        item, file, lines = named[0], f"{named[1]}.{suffix}", []
        if not scene.shared_template:
            save(f"templates/{file}", scene.template(item) * np.uint8(255))
        if scanning is not None:
            write_scans(item, file, scanning)
        batch = f"batch{item % scene.runs + 1}/" if scene.runs > 1 else ""
        for kind, shots in scene.pictures(item).items():
            for shot, (picture, corners) in enumerate(shots, 1):
                run = f"run{shot}/" if scene.shots > 1 else ""
                save(name := f"{_folder_of(kind, scene)}/{batch}{run}{file}", picture)
                if corners is not None:
                    lines.append(",".join([name, *(f"{x:.3f}" for x in corners.ravel())]))
        advance(1)
        return lines

    if scene.shared_template:
        save(f"template.{suffix}", scene.template(0) * np.uint8(255))
    work = list(zip(items, names or numbered(items), strict=True))
    if corners := [line for lines in map_in_threads(write, work, threads) for line in lines]:
        text = "\n".join(["photo,x0,y0,x1,y1,x2,y2,x3,y3", *corners, ""])
        atomic.write(folder / "corners.csv", text.encode(), durable=False)

"""The datasets of an HDF5 file, and the other files that their values may lie in."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ofdma_env.support.errors import require_extra


def open_hdf5(path: str | Path) -> Any:
    require_extra("files", "h5py", "An HDF5 or MATLAB v7.3 file")
    import h5py

    return h5py.File(path, "r")


def items_of(file: Any, key: str | None) -> dict[str, Any]:
    """Each group and dataset once, and also under `key` if that is a link to it.

    A file with no dataset of its own has those that it links to.
    """
    items = _own_items(file)
    if not any(hasattr(item, "shape") for item in items.values()):
        links: list[tuple[str, Any]] = []
        file.visititems_links(lambda name, link: links.append((name, link)))
        for name, link in links:
            if hasattr(link, "filename") and (target := file.get(name)) is not None:
                inside = {f"{name}/{inner}": item for inner, item in _own_items(target).items()}
                items |= inside or {name: target}
    if key and (item := file.get(key)) is not None:
        items[key.lstrip("/")] = item
    return items


def _own_items(group: Any) -> dict[str, Any]:
    items: dict[str, Any] = {}
    if hasattr(group, "visititems"):
        group.visititems(items.__setitem__)
    return items


def files_behind(dataset: Any) -> Iterator[str]:
    """Its own file, its external storage, and the sources of a virtual dataset, found as HDF5 finds them."""
    own = Path(dataset.file.filename).absolute()
    yield str(own)
    yield from (str(Path(name).absolute()) for name, *_ in dataset.external or ())
    sources = (
        {(one.file_name, one.dset_name) for one in dataset.virtual_sources()} if dataset.is_virtual else ()
    )
    for name, key in sorted(sources):
        places = [own] if name == "." else [own.parent / name, Path(name), own.parent / Path(name).name]
        with open_hdf5(next((place for place in places if place.is_file()), places[0])) as source:
            yield from files_behind(source[key])

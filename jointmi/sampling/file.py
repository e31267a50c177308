"""The file of imputations. The format is described in docs/file-format.md."""

import dataclasses
import errno
import io
import json
import os
import re
from collections import Counter
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jointmi.data import storage
from jointmi.data.columns import Filled, as_text
from jointmi.data.designs import Clustered, Design, Matched
from jointmi.data.variable_labels import variable_labels, with_variable_labels
from jointmi.errors import DataError, JointMIError
from jointmi.notes import Note, as_note, dump_note
from jointmi.sampling.assumptions import WIDE, Assumptions
from jointmi.sampling.atomic import atomic_path
from jointmi.sampling.contents import Contents, collect_draws
from jointmi.sampling.migrations import MIGRATIONS

FORMAT_VERSION = 3


def write(imputations: Contents, path: str | os.PathLike[str]) -> None:
    """Write the draws at the root of a netCDF file, and the rest in the group ``jointmi``."""
    arrays: storage.Arrays = {}
    description, root = _describe(imputations, arrays), imputations.draws
    names = {f"column{j}": as_text(label) for j, label in enumerate(imputations.data.columns)}
    if len(names) > WIDE:
        for j, filled in enumerate(imputations._filled.values()):
            arrays[f"imputed{j}"] = root.variables[filled.name].data
            arrays[f"imputed{j}_rows"] = filled.rows
        root = xr.Dataset(coords={name: root.variables[name].data for name in ("chain", "draw")})
        arrays, description["packed"] = _pack(arrays)
    data = xr.Dataset(
        {
            key: (f"n{values.size}", values, {"column": names[key]} if key in names else {})
            for key, values in arrays.items()
        }
    )
    root = root.assign_attrs(format_version=FORMAT_VERSION, jointmi=json.dumps(description))
    groups = ((None, root), ("jointmi/trace", imputations.trace), ("jointmi/data", data))
    # HDF5 crashes the interpreter when a write fails, so it writes to memory and not to the disk.
    image = io.BytesIO()
    for group, dataset in groups:
        # A checksum on each numeric array turns damage into an error, not a wrong number.
        encoding = {
            name: {"fletcher32": True, "_FillValue": None}
            for name, variable in dataset.variables.items()
            if variable.dtype.kind in "iuf" and variable.size and variable.ndim
        }
        mode: Any = "a" if group else "w"
        dataset.to_netcdf(image, mode, group=group, engine="h5netcdf", encoding=encoding)
    with atomic_path(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def _pack(arrays: storage.Arrays) -> tuple[storage.Arrays, dict[str, Any]]:
    """Join the arrays of each dtype end to end, since netCDF is slow with many variables.

    Return those by the dtype's name, and each array's (dtype, start, stop).
    """
    pieces: dict[str, list[np.ndarray]] = {}
    places, ends = {}, Counter[str]()
    for key, values in arrays.items():
        name = values.dtype.name
        pieces.setdefault(name, []).append(values)
        places[key] = name, ends[name], ends[name] + values.size
        ends[name] += values.size
    return {name: np.concatenate(own, axis=None) for name, own in pieces.items()}, places


def read(path: str | os.PathLike[str]) -> Contents:
    """Read a file of any released version."""
    import h5py

    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(errno.ENOENT, "No such file", str(file))
    image = file.read_bytes()  # once, since another process may replace the file at any moment
    try:
        with h5py.File(io.BytesIO(image)) as opened:
            _refuse_links(opened)
        root = _read_group(image, None)
        if "jointmi" not in root.attrs or "format_version" not in root.attrs:
            raise DataError(f"{file} is a netCDF file, but not one that jointmi saved.")
        if root.attrs["format_version"] > FORMAT_VERSION:
            raise DataError(
                f"{file} has format version {root.attrs['format_version']}, and this jointmi "
                f"reads up to version {FORMAT_VERSION}. Upgrade jointmi to open it."
            )
        return _rebuild(root, *(_read_group(image, f"jointmi/{k}") for k in ("trace", "data")))
    except JointMIError:
        raise
    except Exception as error:  # HDF5 reports damage through most built-in exception types
        raise DataError(
            f"{file} is damaged, or is not a file of imputations saved by jointmi ({error})."
        ) from error


def _refuse_links(group: Any) -> None:
    """Refuse each way in which HDF5 can take its contents from another file."""
    import h5py

    for name in group:
        own = isinstance(group.get(name, getlink=True), h5py.HardLink)
        if own and isinstance(group[name], h5py.Group):
            _refuse_links(group[name])
        elif not own or group[name].external or group[name].is_virtual:
            raise ValueError(f"{name!r} refers to another file")


def _read_group(image: bytes, group: str | None) -> xr.Dataset:
    # Without `concat_characters`, no attribute can name a codec to import.
    options: dict[str, Any] = {"decode_times": False, "concat_characters": False}
    return xr.load_dataset(io.BytesIO(image), group=group, engine="h5netcdf", **options)


def _describe(imputations: Contents, arrays: storage.Arrays) -> dict[str, Any]:
    design = imputations.design
    return {
        "data": storage.dump_frame(imputations.data, arrays),
        "variable_labels": storage.dump_value(variable_labels(imputations.data)),
        "filled": [
            {
                "label": storage.dump_value(label),
                "name": filled.name,
                "levels": None
                if filled.levels is None
                else storage.dump_series(filled.levels, f"imputed{j}_levels", arrays),
            }
            for j, (label, filled) in enumerate(imputations._filled.items())
        ],
        "model": None if imputations.model is None else str(imputations.model),
        "design": None if design is None else storage.dump_value(_columns_of(design)),
        "assumptions": storage.dump_value(imputations._assumptions.to_dict()),
        "trace": list(imputations.trace.data_vars),
        "notes": [storage.dump_value(dump_note(as_note(note))) for note in imputations.notes],
    } | {key: storage.dump_value(getattr(imputations, key)) for key in ("seed", "warmup", "thin")}


def _rebuild(root: xr.Dataset, trace: xr.Dataset, stored: xr.Dataset) -> Contents:
    description = json.loads(root.attrs["jointmi"])
    for version in range(root.attrs["format_version"], FORMAT_VERSION):
        description = MIGRATIONS[version](description)
    arrays = {str(key): variable.to_numpy() for key, variable in stored.variables.items()}
    if places := description.get("packed"):
        arrays = {key: arrays[name][start:stop] for key, (name, start, stop) in places.items()}
    data = storage.load_frame(description["data"], arrays)
    with_variable_labels(data, storage.load_value(description.get("variable_labels")) or {})
    columns = []
    for j, entry in enumerate(description["filled"]):
        if places:
            values, rows = arrays[f"imputed{j}"], arrays[f"imputed{j}_rows"]
        else:
            variable = root.variables[entry["name"]]
            values, rows = variable.to_numpy(), root.variables[variable.dims[2]].to_numpy()
        levels = entry["levels"] and storage.load_series(entry["levels"], arrays)
        filled = Filled(entry["name"], rows, levels)
        columns.append((storage.load_value(entry["label"]), filled, values))
    by_label, draws = collect_draws(data, columns, root.sizes["chain"], root.sizes["draw"])
    notes = tuple(Note(**storage.load_value(note)) for note in description["notes"])
    assumed = Assumptions.from_dict(storage.load_value(description["assumptions"]))
    return Contents(
        data=data,
        draws=draws,
        _filled=by_label,
        trace=trace[description["trace"]].drop_encoding(),
        design=_design(storage.load_value(description["design"])),
        notes=notes,
        _assumptions=dataclasses.replace(
            assumed, transform=assumed.transform or _noted_transforms(by_label, notes)
        ),
        **{
            key: storage.load_value(description[key]) for key in ("model", "seed", "warmup", "thin")
        },
    )


def _noted_transforms(labels: Iterable[Hashable], notes: Iterable[Note]) -> dict[Hashable, str]:
    """Read the transforms of a file from an earlier release, which has them only in these words."""
    said = (re.fullmatch(r"(.*) is modelled on the (\w+) scale\.", note) for note in notes)
    scales = {found[1]: found[2] for found in said if found}
    return {label: scales[repr(label)] for label in labels if repr(label) in scales}


def _columns_of(design: Matched | Clustered) -> dict[str, Any]:
    """Leave out a subtype that is not there, so that earlier releases can read the design."""
    columns = dataclasses.asdict(design)
    return {role: k for role, k in columns.items() if role != "subtype" or k is not None}


def _design(columns: dict[str, Any] | None) -> Design:
    if columns is None:
        return None
    return Clustered(**columns) if "cluster" in columns else Matched(**columns)

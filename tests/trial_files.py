"""Write a random synthetic trial in each layout and file format, without the reader's code."""

import bz2
import gzip
import json
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import rdata


def random_trial(rng):
    """Each subject's sorted event times and end of follow-up, by id."""
    ends = rng.integers(5, 200, rng.integers(4, 12))
    trial = {
        f"S{i:02}": (sorted(rng.integers(0, end + 1, rng.poisson(2)).tolist()), int(end))
        for i, end in enumerate(ends)
    }
    return trial | {"T0": ([], 30), "T1": ([2, 2, 9], 40)}


def histories(events):
    """The same form, from what was read."""
    times = events.event_times().groupby("subject")["time"].agg(list)
    ends = zip(events.subjects.index, events.follow_up(), strict=True)
    return {name.replace("/", ""): (times.get(i, []), end) for i, (name, end) in enumerate(ends)}


def _rows(trial):
    rows = [
        (name, time, int(i < len(times)))
        for name, (times, end) in trial.items()
        for i, time in enumerate([*times, end])
    ]
    return pd.DataFrame(rows, columns=["id", "time", "event"])


def _intervals(trial):
    rows = _rows(trial)
    return rows.assign(begin=rows.groupby("id")["time"].shift(fill_value=0))


def _subjects(trial):
    return pd.DataFrame({"id": list(trial), "end": [end for _, end in trial.values()]})


def _events(trial):
    return _rows(trial).query("event == 1").drop(columns="event")


def _dates(days):
    return (pd.Timestamp("2023-12-20") + pd.to_timedelta(days, "D")).dt.strftime("%Y-%m-%d")


def plain(trial):
    return _rows(trial)[::-1], None, {}


def gaps(trial):
    rows = _intervals(trial).eval("gap = time - begin")
    return rows[["id", "gap", "event"]], None, {"gap": "gap"}


def start_stop(trial):
    return _intervals(trial), None, {"start": "begin", "stop": "time"}


def inclusive(trial):
    return _intervals(trial).eval("begin = begin + 1"), None, {"start": "begin", "stop": "time"}


def dated(trial):
    events, subjects = _events(trial), _subjects(trial)
    subjects = subjects.assign(first=_dates(0 * subjects["end"]), end=_dates(subjects["end"]))
    return events.assign(time=_dates(events["time"])), subjects, {"entry": "first", "exit": "end"}


def study_days(trial):
    events = _events(trial).eval("ASTDY = time + 1").drop(columns="time")
    options = {"time": "ASTDY", "exit": "end", "study_days": True}
    return events, _subjects(trial).eval("end = end + 1"), options


def wide(trial):
    rows = [{f"t{i}": time for i, time in enumerate(times, start=1)} for times, _ in trial.values()]
    times = pd.DataFrame(rows)
    return _subjects(trial).join(times), None, {"event_times": "t*", "exit": "end"}


def wide_with_flags(trial):
    table, times = _subjects(trial), wide(trial)[0].filter(regex=r"t\d").assign(t99=np.nan)
    for name, column in times.items():
        table[name], table[f"s{name[1:]}"] = column.fillna(table["end"]), column.notna() * 1
    return table.drop(columns="end"), None, {"event_times": "t*", "event": "s*"}


def counts(trial):
    rows = _rows(trial).groupby(["id", "time"], as_index=False)["event"].sum()
    return rows.rename(columns={"event": "n"}), None, {"count": "n"}


def flags(trial):
    rows = _rows(trial).merge(_subjects(trial))
    rows["HYPOFL"] = rows.pop("event").map({1: "Y", 0: "N"})
    return rows, None, {"event": "HYPOFL", "exit": "end"}


def compound_ids(trial):
    rows = _rows(trial)
    return rows.assign(site=rows["id"].str[0], id=rows["id"].str[1:]), None, {"id": ["site", "id"]}


def parameters(trial):
    rows = _rows(trial).eval("CNSR = 1 - event").drop(columns="event").assign(PARAMCD="HYPO")
    other = pd.DataFrame({"id": list(trial), "time": 400, "CNSR": 1, "PARAMCD": "DEATH"})
    options = {"event": "CNSR", "event_codes": 0, "censor_codes": 1}
    return pd.concat([other, rows]), None, options | {"rows_where": {"PARAMCD": "HYPO"}}


def durations(trial):
    rows = _rows(trial)
    return rows.assign(time=rows["time"].astype(str) + "days"), None, {}


def as_counted(trial, layout):
    """Dates and study days make the day of entry day 1."""
    if layout not in (dated, study_days):
        return trial
    return {name: ([time + 1 for time in times], end + 1) for name, (times, end) in trial.items()}


LAYOUTS = [plain, gaps, start_stop, inclusive, dated, study_days, wide, wide_with_flags, counts]
LAYOUTS += [flags, compound_ids, parameters, durations]


def _csv(frame, **options):
    return frame.to_csv(index=False, **options).encode()


def _zip(frame, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("trial/events.csv", _csv(frame))
        archive.writestr("__MACOSX/._events.csv", b"\0")


def _write_table(frame, path):
    lines = frame.set_axis(range(1, len(frame) + 1)).to_csv(sep=" ", na_rep="NA", index_label=False)
    path.write_text(lines)


def _for_r(frame):
    return frame.reset_index(drop=True).astype(
        {name: object for name in frame if frame[name].dtype.kind == "O"}
    )


def dataset_json(frame):
    rows = json.loads(frame.to_json(orient="values"))
    return {"records": len(rows), "columns": [{"name": name} for name in frame], "rows": rows}


def _ndjson(frame, path):
    about = dataset_json(frame)
    rows = about.pop("rows")
    path.write_text("\n".join(map(json.dumps, [about, *rows])))


FORMATS = {
    "csv": lambda frame, path: path.write_bytes(_csv(frame)),
    "tsv": lambda frame, path: path.write_bytes(_csv(frame, sep="\t", na_rep=".")),
    "txt": lambda frame, path: path.write_text(frame.to_string(index=False)),
    "dat": _write_table,
    "csv.gz": lambda frame, path: path.write_bytes(gzip.compress(_csv(frame))),
    "csv.bz2": lambda frame, path: path.write_bytes(bz2.compress(_csv(frame, sep=";"))),
    "csv.xz": lambda frame, path: path.write_bytes(lzma.compress(_csv(frame))),
    "zip": _zip,
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path, index=False),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path), file_format_version=5),
    "xport": lambda frame, path: pyreadstat.write_xport(frame, str(path), file_format_version=8),
    "dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "rda": lambda frame, path: rdata.write_rda(path, {"trial": _for_r(frame), "n": 3}),
    "rds": lambda frame, path: rdata.write_rds(path, _for_r(frame)),
    "json": lambda frame, path: path.write_text(json.dumps(dataset_json(frame))),
    "ndjson": _ndjson,
}


def write_trial(trial, layout, ending, folder):
    """The event file, and the options that read it."""
    events, subjects, options = layout(trial)
    FORMATS[ending](events.reset_index(drop=True), path := folder / f"events.{ending}")
    if subjects is not None:
        FORMATS[ending](subjects, folder / f"subjects.{ending}")
        options = options | {"subjects": folder / f"subjects.{ending}"}
    return path, options

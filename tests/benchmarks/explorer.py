"""How quickly the explorer answers on 10,000 cells, in headless Chromium."""

import tempfile
import time

import tweekmc
from report.made_sweeps import reads_the_noise, run_made
from report.test_explorer import Page, chromium


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def measure(driver, shape):
    factors = {
        f"factor_{axis}": {"start": 1, "stop": 2, "num": count} for axis, count in zip("abcd", shape, strict=False)
    }
    estimators = [{"name": reads_the_noise, "label": f"{size}", "size": size} for size in (1, 2)]
    with tempfile.TemporaryDirectory() as folder:
        run_made(folder, None, factors, 20, estimators)
        path, start = tweekmc.write_report(folder), time.perf_counter()
        page = Page(driver, path)
        print(f"{shape}: {path.stat().st_size / 1e6:.1f} MB, opened in {time.perf_counter() - start:.2f} s")
        actions = {
            "sort": page.find("#cells th:nth-child(3) button").click,
            "statistic": lambda: page.choose(statistic="90th percentile, %"),
            "filter": lambda: page.type("#limit", "2"),
            "colour": lambda: page.choose(second="Factor b"),
            "map": lambda: page.choose(form="Map"),
        }
        print({name: round(seconds(action), 2) for name, action in actions.items()}, "errors:", page.errors())


if __name__ == "__main__":
    with chromium() as started:
        for cells in ((10, 10, 10, 10), (100, 100)):
            measure(started, cells)

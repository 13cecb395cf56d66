"""The explorer, in a real browser."""

import shutil
import time

import numpy as np
import pytest

import tweekmc
from report.made_sweeps import reads_the_noise, run_made
from tweekmc.report.explorer import data
from tweekmc.report.view import View
from tweekmc.store.zarr_store import Store

pytestmark = pytest.mark.browser

LABEL = "</script><img src=x onerror=alert(1)><b>$^$ %{y} &amp; Я"


class Page:
    def __init__(self, driver, path):
        self.driver = driver
        driver.get(path.as_uri())
        self.wait_past(0)

    def find(self, selector):
        return self.driver.find_element("css selector", selector)

    def drawn(self):
        return int(self.find("#explorer").get_attribute("data-drawn") or 0)

    def wait_past(self, count):
        deadline = time.monotonic() + 60
        while self.drawn() <= count:
            assert time.monotonic() < deadline, self.errors()
            time.sleep(0.02)

    def choose(self, **choices):
        from selenium.webdriver.support.select import Select

        for name, text in choices.items():
            before = self.drawn()
            Select(self.find(f"#{name}")).select_by_visible_text(text)
            self.wait_past(before)

    def type(self, selector, keys):
        before = self.drawn()
        self.find(selector).send_keys(keys)
        self.wait_past(before)

    def traces(self):
        return self.driver.execute_script("return document.getElementById('plot').data")

    def rows(self):
        script = (
            "return [...document.querySelectorAll('#cells tbody tr')].map(r => [...r.cells].map(c => c.textContent))"
        )
        return self.driver.execute_script(script)

    def errors(self):
        return [entry for entry in self.driver.get_log("browser") if entry["level"] == "SEVERE"]


def chromium():
    """It can resolve no name, so a page that needs the network fails."""
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    quiet = ("--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND")
    for flag in ("--headless=new", "--no-sandbox", "--disable-dev-shm-usage", "--window-size=1250,1400", *quiet):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


@pytest.fixture(scope="module")
def driver():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def study(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("explorer")
    estimators = [{"name": reads_the_noise, "label": LABEL}, {"name": reads_the_noise, "label": "worse", "size": 3}]
    scenarios = {LABEL: {"factor_s": 1}, "b": {"factor_s": 1.1}}
    factors = {"factor_rate": [40, 3, 8, 20], "factor_b": [1, 2, 4], "factor_s": 1}
    summary = run_made(folder, client, factors, 60, estimators, scenarios=scenarios)
    return tweekmc.write_report(folder), summary.sel(quantity="distance_km").sortby("factor_rate")


@pytest.fixture
def page(driver, study):
    opened = Page(driver, study[0])
    yield opened
    assert opened.errors() == []


def test_lines_and_bands_are_those_of_the_summary_where_the_sliders_stand(page, study):
    from selenium.webdriver import Keys

    page.choose(across="Factor rate", statistic="Bias, km")
    page.type("#held label:nth-child(3) input", Keys.END)
    own = study[1].isel(estimator=1, scenario=0, factor_b=2)
    band, line = page.traces()[2:]
    assert line["x"] == [3, 8, 20, 40] and line["y"] == pytest.approx(own["bias"].to_numpy(), rel=1e-5)
    assert band["y"][:4] == pytest.approx((own["bias"] + 1.96 * own["bias_mcse"]).to_numpy(), rel=1e-4)
    page.type("#estimators input", " ")
    page.choose(second="Factor b")
    assert [trace["name"] for trace in page.traces()[1::2]] == [f"Factor b: {value}" for value in (1, 2, 4)]


def test_a_map_has_the_summarys_values_and_shows_them_on_hover(page, study):
    from selenium.webdriver import ActionChains

    page.choose(across="Factor rate", form="Map", second="Factor b")
    expected = study[1]["rmse"].isel(estimator=0, scenario=0).T.to_numpy()
    np.testing.assert_allclose(page.traces()[0]["z"], expected, rtol=1e-5)
    page.driver.execute_script("document.getElementById('plot').scrollIntoView()")  # So that its centre is in view.
    ActionChains(page.driver).move_to_element_with_offset(page.find("#plot .nsewdrag"), 20, 0).perform()
    page.driver.implicitly_wait(10)
    assert f"Factor rate: 20Factor b: 2{expected[1, 2]:.3g} ±" in page.find(".hovertext").get_attribute("textContent")


def test_the_greatest_value_that_meets_a_limit_takes_a_choice_a_number_and_a_heading(page, study):
    page.choose(statistic="90th percentile, %")
    page.type("#limit", "2")
    meets = study[1]["p90_relative_error"] < 0.02
    heading = "#cells th:nth-child(3) button"
    page.find(heading).click()
    assert len(page.rows()) == meets.sum() and page.rows()[0][2] == "3"
    page.find(heading).click()
    assert float(page.rows()[0][2]) == meets["factor_rate"].where(meets).max() == 8


def test_users_text_stays_text(page):
    assert page.rows()[0][:2] == [LABEL, LABEL] and page.driver.title == "tweekmc study"
    for selector in (".legendtext", ".xtick text"):
        assert page.find(selector).get_attribute("textContent") == LABEL
    assert not page.driver.find_elements("css selector", "#explorer img, #explorer b")


def test_the_page_prints_with_its_static_figures_alone(page):
    page.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    shown = [page.find(selector).is_displayed() for selector in ("#explorer", "figure img")]
    page.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert shown == [False, True]


def test_past_its_size_it_says_what_it_left_out(driver, study, monkeypatch, tmp_path):
    assert data.explorer_data(View(Store(study[0].parent)))["left_out"] == ""
    monkeypatch.setattr(data, "MOST_NUMBERS", 600)
    page = Page(driver, tweekmc.write_report(shutil.copytree(study[0].parent, tmp_path / "copy")))
    assert "leaves out 2 of the 4 values of the factor rate" in page.find("#left-out").text
    assert len(page.rows()) == 24 and page.errors() == []

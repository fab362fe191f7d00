"""Take the screenshot of ``arrayloc demo --live`` that the docs show. Needs Chromium."""

import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from tests.monitor.browser import set_screen, start_browser  # noqa: E402
from tests.monitor.running import eventually, started  # noqa: E402

HISTORY = 20  # seconds for the waterfall and the trails to fill


def main() -> None:
    """Save the picture at a moment when all three emitters are on."""
    browser = start_browser()
    try:
        set_screen(browser, 1360, 780)
        with started("demo", "--live") as monitor:
            time.sleep(HISTORY)
            browser.get(monitor.url)
            eventually(
                lambda: len(browser.find_elements("css selector", "tbody tr:not(.silent)")) == 3
            )
            browser.save_screenshot(ROOT / "docs/figures/monitor.png")
    finally:
        browser.quit()


if __name__ == "__main__":
    main()

from tests.heartwire.cli.support import heartwire, running, url_of
from tests.stream.browser import expect


def test_it_says_that_it_is_synthetic_and_stops_when_told():
    result = heartwire("demo", "--port", 0, "--duration", 0.5)
    assert result.returncode == 0
    assert "Synthetic data" in result.stderr


async def test_a_browser_shows_the_ward_and_that_it_is_synthetic(page):
    async with running("demo", "--port", 0) as demo:
        await page.goto(await url_of(demo))
        await expect(page.locator("#notice")).to_contain_text("Synthetic data")
        await expect(page.locator(".tile")).to_have_count(11)
    assert demo.returncode == 0

"""What the tests of the dashboard share."""

from playwright.async_api import expect

from heartwire.stream.limits import Limits
from tests.stream.support import eventually

expect.set_options(timeout=30_000)

PATIENT = Limits(no_data_s=3600)

HAS_PIXELS_OF = """(canvas, name) => {
  if (canvas.width === 0) return false;
  const hex = getComputedStyle(canvas).getPropertyValue(`--${name}`);
  const [red, green, blue] = hex.match(/\\w\\w/g).map((pair) => parseInt(pair, 16));
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let i = 0; i < data.length; i += 4) {
    count += Math.hypot(data[i] - red, data[i + 1] - green, data[i + 2] - blue) < 8;
  }
  return count > 30;
}"""


async def open_dashboard(page, service, address=""):
    await page.goto(f"{service.url}/{address}")
    await expect(page.locator("#connection")).to_have_text("Connected")


async def expect_drawn(canvas, colour="trace"):
    await eventually(lambda: canvas.evaluate(HAS_PIXELS_OF, colour))

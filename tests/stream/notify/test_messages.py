"""What a message says, and how it arrives."""

import logging
import traceback

import pytest
from markdown_it import MarkdownIt

from heartwire.detectors.errors import InputError
from heartwire.stream.errors import TransportError
from heartwire.stream.notify.addresses import ADDRESSES_VARIABLE, Address, read_addresses
from heartwire.stream.notify.notifier import send_test
from heartwire.stream.notify.state import Episode, Notice
from heartwire.stream.notify.wording import base_url, clock, compose, link
from tests.stream.notify.receivers import SECRET, MailServer, Webhook
from tests.stream.support import T0, closed_port

URL = "https://ward.example.org"
MARKUP = "<img src=x> [a](b) @everyone"


def episode(stream="bed 4&5", priority="high", reason="6 beats", **fields):
    fields = {"kind": "vt", "onset_t": T0 + 0.25, "alert": "k"} | fields
    return Episode(id="a/1", stream=stream, priority=priority, reason=reason, **fields)


def test_a_message_tells_who_what_when_and_why_and_links_to_the_strip():
    title, body, _ = compose([episode(end_t=T0 + 4, outcome="the run is over")], [], URL)
    assert title == "bed 4·5: Ventricular tachycardia (high priority)"
    assert body.splitlines() == [
        "bed 4&5: Ventricular tachycardia (high priority)",
        f"Began {clock(T0)}: 6 beats",
        f"Ended {clock(T0 + 4)}: the run is over",
        f"{URL}/#/review?id=bed%204%265&t=1736935200.25&episode=a%2F1",
    ]


@pytest.mark.parametrize("t", [12.0, 1e18])
def test_a_time_that_is_no_date_is_given_in_seconds(t):
    assert clock(t) == f"{t:.0f} s"


@pytest.mark.parametrize("room", [400, 1800])
def test_a_storm_is_bounded_and_begins_with_the_gravest(room):
    storm = [*(episode(f"bed-{n}", "low") for n in range(500)), episode("last")]
    title, body, _ = compose(storm, [Notice(T0, "Away", "It is away")], URL, max_characters=room)
    assert title == "last: Ventricular tachycardia (high priority), and 500 more"
    assert room - 60 < len(body) <= room
    assert body.startswith("last: ") and body.endswith("It is away")
    assert f"And {500 - body.count('(low priority)')} more: " in body


def test_a_link_has_no_token():
    assert base_url("wss://host:1/ward/v1/subscribe?token=x#token=y", "") == "https://host:1/ward"
    assert base_url("host:1", "") == "http://host:1"


@pytest.mark.parametrize("url", [f"json://{SECRET}", f"http://a:{SECRET}@b", f"http://a:{SECRET}"])
def test_a_secret_in_place_of_a_url_is_not_repeated(url):
    with pytest.raises(InputError) as caught:
        base_url(url, "the URL")
    assert SECRET not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("option", ["", "&format=html"])
async def test_mail_keeps_text_as_text(option):
    hostile = episode(f"=?utf-8?q?=0ABcc:x?= {MARKUP}", reason=f"ä\r\nBcc: x@example.org {MARKUP}")
    async with MailServer() as server:
        await Address(server.address + option, 1).send(compose([hostile], [], URL), 60)
    (mail,) = server.messages
    assert mail["Bcc"] is None and mail["To"] == "nurse@example.org"
    assert "Ventricular tachycardia" in mail["Subject"] and not set("<[@\n") & set(mail["Subject"])
    text = mail.get_body().get_content()
    assert "ä" in text and "\nBcc" not in text and "@everyone" not in text
    assert mail.get_body().get_content_subtype() == ("html" if option else "plain")
    assert ("&lt;img" if option else "<img") in text and not (option and "<img" in text)


@pytest.mark.parametrize(
    "words", ["bed-4", MARKUP, "*a* _b_ ~~c~~", "1. a", "- a", "# a", "    a", "&lt;\\", "a.org"]
)
@pytest.mark.parametrize(
    ("form", "field"),
    [("json://{}?format=markdown", "message"), ("rocket://a/b@{}?mode=webhook", "text")],
)
async def test_in_markdown_the_link_works_and_text_stays_text(hook, form, field, words):
    address, hostile = (
        Address(form.format(f"127.0.0.1:{hook.port}"), 1),
        episode(words, "high", words),
    )
    await address.send(compose([hostile], [], f"{URL}/a)", markup=address.markup), 60)
    blocks = MarkdownIt().enable("strikethrough").parse(hook.messages[0][field])
    assert {each.tag for each in blocks} <= {"", "p", "h1"} and blocks[-1].tag == "p"
    *parts, opening, _, _ = (part for each in blocks for part in each.children or [])
    assert opening.attrs == {"href": link(f"{URL}/a%29", hostile)}
    assert {each.type for each in parts} <= {"text", "code_inline", "softbreak"}
    shown = "".join(each.content for each in blocks[-2].children).replace("\u200b", "")
    assert shown.count(words) == 2
    assert "\\" not in hook.messages[0][field].replace(words, "")  # Rocket.Chat would show most.


@pytest.mark.parametrize("status", [301, 302, 307])
async def test_a_redirect_is_a_failure(status):
    async with Webhook(status) as moved:
        with pytest.raises(TransportError, match=f"HTTP {status}, a redirect"):
            await send_test(read_addresses([moved.address]), URL)


def test_a_backlog_is_worded_as_late_and_follows_the_live():
    past = episode("a", late=True, background=True, onset_t=T0 + 9)
    title, body, _ = compose([past], [], URL)
    assert title == f"a: Ventricular tachycardia (high priority, late: at {clock(T0 + 9)})"
    assert "says nothing of the present" in body
    assert "late" not in compose([past, episode("a", end_t=T0 + 1)], [], URL).title


async def test_ntfy_gets_the_message(hook):
    message = compose([episode()], [], URL)
    await Address(f"ntfy://127.0.0.1:{hook.port}/ward?mode=private", 1).send(message, 60)
    assert [hook.messages[0][key] for key in ("topic", "title", "message")] == [
        "ward",
        *message[:2],
    ]


def test_addresses_come_from_the_environment_unless_given(monkeypatch):
    monkeypatch.setenv(ADDRESSES_VARIABLE, "json://[::1]/a,form://[::1]/b\n json://[::1]/a")
    assert [each.name for each in read_addresses([])] == ["address 1 (JSON)", "address 2 (Form)"]
    assert len(read_addresses(["json://[::1]/c"])) == 1
    monkeypatch.delenv(ADDRESSES_VARIABLE)
    with pytest.raises(InputError, match=ADDRESSES_VARIABLE):
        read_addresses([])


@pytest.mark.parametrize("form", ["{}", "{0}://{0}", "json://[{}", "tgram://{}", "json://:{}@"])
def test_a_malformed_address_is_named_by_its_place(form, caplog, capfd):
    caplog.set_level(1)
    with pytest.raises(InputError, match="address 2 is not") as caught:
        read_addresses(["json://127.0.0.1", form.format(SECRET)])
    told = traceback.format_exception(caught.value)
    assert SECRET not in "".join([*told, caplog.text, *capfd.readouterr()])


async def test_a_failure_names_its_cause_and_no_secret(hook, caplog, capfd):
    caplog.set_level(logging.DEBUG)
    async with Webhook(403) as refusing, Webhook(None) as hanging:
        with closed_port() as closed:
            dead = f"json://127.0.0.1:{closed.getsockname()[1]}/{SECRET}"
            with pytest.raises(TransportError) as caught:
                await send_test(read_addresses([hook.address, refusing.address, dead]), URL)
        with pytest.raises(TransportError, match=r"no answer in 0\.05 s"):
            await Address(hanging.address, 1).send(compose([episode()], [], URL), 0.05)
    assert hook.titles == ["Test from Heartwire"]
    assert str(caught.value) == (
        "cannot send to address 2 (JSON): HTTP 403; "
        "cannot send to address 3 (JSON): the connection or the login failed"
    )
    assert SECRET not in "".join([caplog.text, *capfd.readouterr()])

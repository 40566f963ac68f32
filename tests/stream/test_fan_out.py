from heartwire.stream.query import Query
from heartwire.stream.web.access import Grant
from heartwire.stream.web.fan_out import FanOut
from heartwire.stream.web.mailbox import Mailbox


def post_all(fan_out):
    for stream in ("a", "b"):
        for type_name in ("beat", "features"):
            fan_out.post(stream, type_name, f"{stream} {type_name}".encode())
    fan_out.flush()


async def test_subscribers_share_the_matching_only_if_filter_and_token_agree():
    beats = Query(types=frozenset({"beat"}))
    mailboxes = [
        Mailbox(beats, Grant()),
        Mailbox(beats, Grant()),
        Mailbox(beats, Grant(patterns=("b*",))),
        Mailbox(Query(streams=frozenset({"a"})), Grant()),
    ]
    fan_out = FanOut()
    post_all(fan_out)
    for mailbox in mailboxes:
        fan_out.join(mailbox)
    post_all(fan_out)
    assert [await mailbox.take() for mailbox in mailboxes] == [
        [b"a beat", b"b beat"],
        [b"a beat", b"b beat"],
        [b"b beat"],
        [b"a beat", b"a features"],
    ]
    fan_out.leave(mailboxes[0])
    fan_out.leave(mailboxes[2])
    post_all(fan_out)
    assert [mailbox.is_empty for mailbox in mailboxes] == [True, False, True, False]


async def test_a_subscriber_that_is_behind_sheds_alone():
    roomy, tight = Mailbox(Query(), Grant()), Mailbox(Query(), Grant(), max_bytes=20)
    fan_out = FanOut()
    fan_out.join(roomy)
    fan_out.join(tight)
    post_all(fan_out)
    assert len(await roomy.take()) == 4
    assert await tight.take() == [b"a beat", b"b beat"]

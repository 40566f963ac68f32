from heartwire.stream.query import Query
from heartwire.stream.web.access import Grant
from heartwire.stream.web.audience import Audiences
from heartwire.stream.web.mailbox import Mailbox


def post_all(audiences):
    for stream in ("a", "b"):
        for type_name in ("beat", "features"):
            audiences.post(stream, type_name, f"{stream} {type_name}".encode())
    audiences.flush()


async def test_subscribers_share_the_matching_only_if_filter_and_token_agree():
    beats = Query(types=frozenset({"beat"}))
    mailboxes = [
        Mailbox(beats, Grant()),
        Mailbox(beats, Grant()),
        Mailbox(beats, Grant(patterns=("b*",))),
        Mailbox(Query(streams=frozenset({"a"})), Grant()),
    ]
    audiences = Audiences()
    post_all(audiences)
    for mailbox in mailboxes:
        audiences.join(mailbox)
    post_all(audiences)
    assert [await mailbox.take() for mailbox in mailboxes] == [
        [b"a beat", b"b beat"],
        [b"a beat", b"b beat"],
        [b"b beat"],
        [b"a beat", b"a features"],
    ]
    audiences.leave(mailboxes[0])
    audiences.leave(mailboxes[2])
    post_all(audiences)
    assert [mailbox.is_empty for mailbox in mailboxes] == [True, False, True, False]


async def test_a_subscriber_that_is_behind_sheds_alone():
    roomy, tight = Mailbox(Query(), Grant()), Mailbox(Query(), Grant(), max_bytes=20)
    audiences = Audiences()
    audiences.join(roomy)
    audiences.join(tight)
    post_all(audiences)
    assert len(await roomy.take()) == 4
    assert await tight.take() == [b"a beat", b"b beat"]

"""Random rules on what two hosts really said."""

import re
from random import Random

from ..dialogue import Script
from ..invented.checks import Checks
from ..invented.keywords import Writer
from ..invented.talks import Talk
from ..rules import Rule
from .conditions import ANY_BYTE, Condition
from .conversations import Conversation, Hosts

WORD = re.compile(rb"[-\w./= ]{3,60}")
HTTP_HEAD = re.compile(rb"HTTP/1|\S+ \S+ HTTP/1")


def line(protocol: str, addresses: str, options: list[str], sid: int) -> str:
    body = "".join(f"{option}; " for option in options)
    return f"alert {protocol} {addresses} any -> {addresses} any ({body}sid:{sid};)\n"


class Inventor:
    def __init__(self, ids: str, rng: Random) -> None:
        self.writer, self.rng = Writer(ids, rng), rng

    def talk(self, conversation: Conversation) -> Talk:
        """One turn, perhaps with the next from the same end."""
        rng, turns = self.rng, conversation.turns
        index = rng.choice([rng.randrange(len(turns)), rng.randrange(min(len(turns), 6))])
        side, data = turns[index]
        if rng.random() < 0.3:
            later = next((more for own, more in turns[index + 1 :] if own == side), b"")
            data = rng.choice([data + later, data[-5:] + later[:5]])
        kind = "http" if HTTP_HEAD.match(data) else "raw"
        rule = Rule("", conversation.transport, "any", "any", "any", "any", [])
        script = Script(rule, {"payload": data}, kind, side)
        return Talk(kind, conversation.transport, conversation.ports[1], [(side, data)], script)

    def in_buffer(self, talk: Talk) -> list[str]:
        """Checks that need no knowledge of what the IDS has put into a buffer."""
        rng, words = self.rng, WORD.findall(talk.turns[0][1])
        if words and rng.random() < 0.5:
            checks = Checks(rng.choice(words), self.writer.snort, rng, is_payload=False)
            return checks.write(1) or [ANY_BYTE]
        period = rng.choice([1, 2, 3, 5])
        return [f'pcre:"/^(?:.{{{period}}})*+.{{{rng.randrange(period)}}}\\z/s"']

    def rule(self, hosts: Hosts, conversation: Conversation, condition: Condition, sid: int) -> str:
        rng, talk = self.rng, self.talk(conversation)
        options = [condition.option] * bool(condition.option)
        if condition.is_buffer:
            options += self.in_buffer(talk)
        elif condition == Condition():
            options = self.writer.options(talk)
        elif rng.random() < 0.7:
            options += self.writer.section("payload", talk.turns[0][1], is_first=True)
        addresses = f"[{','.join(sorted(map(str, hosts)))}]"
        protocol = condition.protocol or rng.choice([talk.transport] * 3 + ["ip"])
        return line(protocol, addresses, options, sid)

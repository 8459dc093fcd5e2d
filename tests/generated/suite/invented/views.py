"""Guesses at what an IDS has in each buffer.

A guess need not be right. A rule that wants the guess finds a filter that has something else, and
a rule that wants anything but the guess finds an IDS that has something else.
"""

import posixpath
import re
from collections.abc import Callable
from random import Random
from urllib.parse import unquote_to_bytes

from .talks import Talk

REWRITES: list[Callable[[bytes], bytes]] = [
    unquote_to_bytes,
    lambda it: unquote_to_bytes(unquote_to_bytes(it)),
    lambda it: unquote_to_bytes(it.replace(b"+", b" ")).replace(b"\\", b"/"),
    lambda it: posixpath.normpath(unquote_to_bytes(it).replace(b"\\", b"/")),
    lambda it: re.sub(rb"/+", b"/", it),
    lambda it: re.sub(rb"[ \t]+", b" ", it),
    lambda it: re.sub(rb"\r?\n[ \t]+", b" ", it),
    lambda it: re.sub(rb"[ \t\"]", b"", it),
    lambda it: it.replace(b"\0", b""),
    bytes.lower,
    bytes.strip,
]


def of_head(message: bytes, is_request: bool) -> dict[str, bytes]:
    head, body = [*re.split(rb"\r?\n\r?\n", message.lstrip(), maxsplit=1), b""][:2]
    line, _, lines = head.partition(b"\n")
    line = line.removesuffix(b"\r")
    words = [*line.split(None, 2), b"", b"", b""]
    fields = [it.partition(b":")[::2] for it in re.split(rb"\r?\n(?![ \t])", lines) if it]
    views = {
        "start": head + b"\r\n\r\n",
        "raw_header": lines + b"\r\n",
        "header": b"".join(b"%s: %s\r\n" % (name, value.strip()) for name, value in fields),
        "header_names": b"".join(b"\r\n" + name for name, _ in fields) + b"\r\n\r\n",
        "file_data": body,
    }
    for name, value in fields:
        key = "field " + name.strip().lower().decode("latin-1").replace("set-cookie", "cookie")
        views[key] = (views[key] + b", " if key in views else b"") + value.strip()
    if is_request:
        views |= {"method": words[0], "uri": words[1], "raw_uri": words[1], "version": words[2]}
        return views | {"request_line": line, "client_body": body}
    views |= {"version": words[0], "stat_code": words[1], "stat_msg": words[2]}
    return views | {"response_line": line}


def views_of(talk: Talk, rng: Random) -> dict[str, bytes]:
    """By the buffers' names in `keywords`, and `field NAME` for one header."""
    script = talk.script
    own = [data for side, data in talk.turns if side == script.from_client] or [b"q"]
    views = {}
    if script.kind == "http":
        if not script.from_client and rng.random() < 0.2:
            views = of_head(talk.turns[0][1], is_request=True)
        views |= of_head(rng.choice([own[-1], rng.choice(own)]), script.from_client)
        meant = script.buffers.get("client_body") or script.buffers.get("file_data")
        if meant and rng.random() < 0.75:
            views |= {name: meant for name in ("client_body", "file_data") if name in views}
    elif script.kind == "tls":
        names = [it for it in script.buffers if (it == "tls_sni") == script.from_client]
        views = {name: script.buffers[name] for name in names}
        if script.from_client:
            views["ja3_string"] = b"771,47,0,,"
        else:
            views |= {"ja3s_string": b"771,47,", "tls_certs": own[-1][60:-12]}
    else:
        views = dict(script.buffers)
    if "payload" not in views or rng.random() < 0.5:
        views["payload"] = rng.choice([own[-1], own[-1], rng.choice(own), b"".join(own)])
    return {name: view for name, view in views.items() if view}


def guess(view: bytes, rng: Random) -> bytes:
    """The view as it is, or after some rewrite that changes it."""
    if len(view) < 2000 and rng.random() < 0.5:
        for rewrite in rng.sample(REWRITES, k=4):
            if (rewritten := rewrite(view)) and rewritten != view:
                return rewritten
    return view

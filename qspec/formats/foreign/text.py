"""Text files as people save them: any common encoding, line end, minus sign and comment."""

import json
import re

from bs4 import UnicodeDammit

from qspec.core.errors import InputError

REAL = r"(?:\d++\.?+\d*+|\.\d++)(?:[ed][+-]?\d++)?"
"""The pattern of an unsigned number, to be used ignoring case. Fortran writes D for E."""
_LOOKALIKES = {
    "-": "\u2212\u2010\u2011\u2012\u2013\u2014",
    " ": "\u00a0\u2002\u2003\u2009\u202f\u3000",
    "*": "\u00d7\u00b7\u22c5",
    '"': "\u201c\u201d\u201e",
    "'": "\u2018\u2019",
    "\n": "\u0085\u2028\u2029",
    "": "\ufeff\u200b\u200e\u200f",
}
# A spreadsheet's #VALUE! or #N/A is a broken cell, and must not pass for a comment.
_COMMENT = re.compile(r"(?:#(?![A-Z/0]++[!?]|N/A|#{3,}[,;\t])|//|```|(?<![^\s])[%!]).*")
_PAIR = re.compile(rf"(?<!\w)\( *+([+-]?{REAL}) *+, *+([+-]?{REAL}) *+\)", re.IGNORECASE | re.ASCII)
_NUMBER = re.compile(rf"[+-]?{REAL}(?:[+-]{REAL}j|j)?", re.IGNORECASE | re.ASCII)


def decode_text(content: bytes) -> str:
    """Decode a file's bytes as text, with Unix line ends and ASCII for look-alikes such as "−".

    A binary or empty file raises `InputError`.
    """
    # A statistical guesser takes short files of numbers for the wrong encoding; this tries in turn.
    encodings = [json.detect_encoding(content), "windows-1252"]
    text = (UnicodeDammit(content, user_encodings=encodings).unicode_markup or "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("this is not a text file. Nor is it .gz, .zip, .xlsx, .npy, .npz or .mat.")
    text = re.sub(r"\r+\n?", "\n", text)
    if not text.isascii():
        for plain, characters in _LOOKALIKES.items():
            for character in characters:
                text = text.replace(character, plain)
    if not text.strip():
        raise InputError("the file is empty.")
    return text


def without_comments(text: str) -> str:
    """The text with each line cut off at its #, //, % or !."""
    return _COMMENT.sub("", text) if any(mark in text for mark in "#/%!`") else text


def with_plain_complex(text: str) -> str:
    """The text with each (re,im) of Fortran and C++ rewritten as Python writes a complex number."""
    if "(" not in text or "," not in text:
        return text
    return _PAIR.sub(lambda m: f"({m[1]}{m[2] if m[2][0] in '+-' else '+' + m[2]}j)", text)


def number(text: str) -> complex | None:
    """The value of a real or complex number, or None if the text is not one."""
    text = text.strip().lower()
    if text[:1] == "(" and text[-1:] == ")":
        text = text[1:-1]
    if " " in text:
        text = re.sub(r" *+([+-]) *+", r"\1", text.strip())
    text = text.replace("im", "j").replace("i", "j")
    return complex(text.replace("d", "e")) if _NUMBER.fullmatch(text) else None


def excerpt(text: object) -> str:
    """The `repr` of something from a file, cut to under 60 characters for an error message."""
    shown = repr(text)
    return shown if len(shown) < 60 else shown[:56] + "…"

"""A program in another process: what it prints, when it answers, and its end."""

import os
import signal
import subprocess
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from queue import Empty, Queue
from typing import IO

from estimata.registry.errors import InputError

_KEPT_BYTES, _LAST_WORDS_SECONDS = 1500, 1


class Child:
    """It answers by printing `mark`. In a process group of its own, what it starts ends with it."""

    def __init__(
        self, words: Sequence[str], settings: Mapping[str, str] = {}, mark: str = ""
    ) -> None:
        try:
            self._process = subprocess.Popen(
                words,
                stdin=subprocess.PIPE if mark else subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                env=os.environ | settings,
                start_new_session=True,
                bufsize=0,
            )
        except OSError as error:
            raise InputError(
                f"cannot start {words[0]}: {error.strerror}. Check its name."
            ) from None
        self._answers: Queue[str | None] = Queue()
        self._tails = {"out": b"", "err": b""}
        streams = (("out", self._process.stdout, mark), ("err", self._process.stderr, ""))
        self._readers = [
            threading.Thread(target=self._read, args=own, daemon=True) for own in streams
        ]
        for thread in (*self._readers, threading.Thread(target=self._watch, daemon=True)):
            thread.start()

    def _read(self, name: str, stream: IO[bytes], mark: str) -> None:
        with stream:
            while piece := stream.read(1 << 16):
                text = self._tails[name] + piece
                if mark and mark.encode() in text:
                    before, _, text = text.partition(mark.encode())
                    self._answers.put(before[-_KEPT_BYTES:].decode(errors="replace"))
                self._tails[name] = text[-_KEPT_BYTES:]

    def _watch(self) -> None:
        """What it started may hold its output open, so the end of that says nothing."""
        self._process.wait()
        self._kill()
        for reader in self._readers:
            reader.join(_LAST_WORDS_SECONDS)
        self._answers.put(None)

    def ask(self) -> None:
        assert self._process.stdin
        with suppress(OSError):  # it has ended, which `answer` tells
            self._process.stdin.write(b"\n")

    def answer(self, seconds: float) -> str | None:
        """What it printed before its mark, or None if it ended. Raises TimeoutError."""
        try:
            return self._answers.get(timeout=min(seconds, threading.TIMEOUT_MAX))
        except Empty:
            raise TimeoutError from None

    @property
    def status(self) -> int | None:
        return self._process.returncode

    @property
    def last_words(self) -> str:
        return (self._tails["err"].strip() or self._tails["out"]).decode(errors="replace").strip()

    def _kill(self) -> None:
        with suppress(OSError):
            if hasattr(os, "killpg"):
                os.killpg(self._process.pid, signal.SIGKILL)
            else:
                self._process.kill()

    def end(self) -> None:
        if self._process.returncode is None:
            self._kill()
        self._process.wait()
        if self._process.stdin:
            self._process.stdin.close()

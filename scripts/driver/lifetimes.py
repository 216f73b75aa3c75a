"""What a real stream might still be reading or writing: all that it was given since it was last waited for."""

from collections import defaultdict


class Lifetimes:
    """The stand-in calls each method with two numbers."""

    def __init__(self) -> None:
        self.faults: list[str] = []
        self._sizes: dict[int, int] = {}
        """Of the blocks of device memory and of pinned memory, by their starts."""
        self._in_use: defaultdict[int, set[int]] = defaultdict(set)
        self._stream_of_event: dict[int, int] = {}

    def _block_of(self, address: int) -> int | None:
        return next((start for start, size in list(self._sizes.items()) if start <= address < start + size), None)

    def allocate(self, start: int, size: int) -> None:
        self._sizes[start] = size

    def free(self, start: int, _: int) -> None:
        size = self._sizes.pop(start, 0)
        if any(start in blocks for blocks in list(self._in_use.values())):
            self.faults.append(f"{size} bytes were freed while a stream may still use them")

    def use(self, address: int, stream: int) -> None:
        if (start := self._block_of(address)) is not None:
            self._in_use[stream].add(start)

    def upload_from(self, address: int, stream: int) -> None:
        if self._block_of(address) is None:
            self.faults.append("the source of an asynchronous copy is not pinned")
        self.use(address, stream)

    def record(self, event: int, stream: int) -> None:
        self._stream_of_event[event] = stream

    def wait_for_event(self, event: int, _: int) -> None:
        self._in_use.pop(self._stream_of_event.pop(event, 0), None)

    def wait_for_stream(self, stream: int, _: int) -> None:
        self._in_use.pop(stream, None)

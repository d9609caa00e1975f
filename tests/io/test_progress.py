import io
import threading

from sagedoa.io.progress import progress_bar


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.has_label = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if "Searching" in text:
            self.has_label.set()
        return super().write(text)


def test_only_slow_work_shows_a_bar(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    with progress_bar("Searching", None, delay=60):
        pass
    assert terminal.getvalue() == ""
    with progress_bar("Searching", None, delay=0.01):
        assert terminal.has_label.wait(30)

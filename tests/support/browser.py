"""Drives a page of the console in Chromium, and records its errors and requests."""

import re

QUIET_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
MARKUP = "<img src=x onerror=alert(1) class=planted>"
"""Valid as a file's name, a site's id and a stored name."""

_WATCH_FOR_MARKUP = """
new MutationObserver(() => {
  if (document.querySelector(".planted")) console.error("A name became an element");
}).observe(document, { childList: true, subtree: true });
"""


class Visitor:
    def __init__(self, page):
        self.page = page
        self._origin = None
        self._errors, self._requests, self._expected_statuses = [], [], []
        page.add_init_script(_WATCH_FOR_MARKUP)
        page.on("console", lambda line: line.type == "error" and self._errors.append(line.text))
        page.on("pageerror", lambda error: self._errors.append(error.stack))
        page.on("request", lambda request: self._requests.append(request.url))

    def open(self, stack, path=""):
        self._origin = f"{stack.url}/"
        self.page.goto(self._origin + path)
        return self.page

    def expect_refusals(self, *statuses):
        """Allow these HTTP statuses, each of which Chromium logs as an error."""
        self._expected_statuses += [f"responded with a status of {each}" for each in statuses]

    def unexpected_events(self):
        own = (self._origin, f"blob:{self._origin}", "data:")
        foreign = [url for url in self._requests if not url.startswith(own)]
        return foreign + [
            error
            for error in self._errors
            if not any(status in error for status in self._expected_statuses)
        ]

    def press(self, name, within=None):
        """Click the button or the link of that name."""
        scope = within or self.page.get_by_role("main")
        link = scope.get_by_role("link", name=name, exact=True)
        scope.get_by_role("button", name=name, exact=True).or_(link).click()

    def confirm(self, verb):
        """Confirm the open dialog, and return what it said."""
        dialog = self.page.get_by_role("dialog")
        text = dialog.inner_text()
        self.press(verb, dialog)
        dialog.wait_for(state="detached")
        return text

    def field(self, label):
        return self.page.get_by_label(label, exact=True).and_(self.page.locator("[name]"))

    def upload(self, label, name, text):
        file = {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
        self.field(label).set_input_files(file)

    def error_beside(self, label):
        return self.page.locator(".field", has=self.field(label)).locator(".field-error")

    def download(self, name):
        with self.page.expect_download() as started:
            self.press(name)
        return started.value.path().read_text()

    def shown_id(self, section):
        """Wait for a page of that section, and return the id in its address."""
        self.page.wait_for_url(re.compile(f"#/{section}/"))
        return re.search(f"#/{section}/([^?]+)", self.page.url)[1]

    def expect_no_horizontal_scroll(self):
        self.page.wait_for_function("() => !document.querySelector('.loading')")
        self.page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")

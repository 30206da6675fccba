"""explorer.html in a browser, used and read as a member would."""

import shlex

#: Each cell's text, with a symbol under its name in the study.
_CELLS = """table => [...table.rows].map(row => [...row.cells].map(cell =>
    cell.querySelector('span[title]')?.title ?? cell.textContent.trim()))"""
#: Presses a button, and returns what it has put on the clipboard.
_COPIED = """button => {
    let copied;
    const read = ({ clipboardData }) => (copied = ['text/plain', 'text/html'].map(kind => clipboardData.getData(kind)));
    window.addEventListener('copy', read, { once: true });
    button.click();
    return copied;
}"""


class Explorer:
    def __init__(self, page):
        self.page = page

    def text(self, selector):
        return self.page.locator(selector).inner_text()

    def cells(self, selector):
        return self.page.locator(f"{selector} table").first.evaluate(_CELLS)

    def table(self, selector):
        """By the first cell of each row, its cells by their headers."""
        header, *rows = self.cells(selector)
        return {row[0]: dict(zip(header, row)) for row in rows}

    def column(self, selector, heading):
        header, *rows = self.cells(selector)
        return [row[header.index(heading)] for row in rows]

    def command(self, selector="#answer"):
        """The words after "calibrate"."""
        return shlex.split(self.page.locator(f"{selector} .command code").text_content())[1:]

    def move_at_random(self, generator):
        """Choose a scenario, and move every control by keyboard."""
        if (scenarios := self.page.locator("#scenario option").count()) > 1:
            self.page.select_option("#scenario", index=generator.randrange(scenarios))
        for control in self.page.locator("[data-control]:enabled").all():
            count = control.evaluate("control => control.options?.length ?? Number(control.max) + 1")
            control.press("Home")
            for _ in range(generator.randrange(count)):
                control.press("ArrowDown" if control.evaluate("control => !!control.options") else "ArrowRight")

    def ranges(self):
        ends = {name: row["valid range"].removeprefix("only ") for name, row in self.table("#typing").items()}
        return {name: (float(text.split(" to ")[0]), float(text.split(" to ")[-1])) for name, text in ends.items()}

    def type(self, factors):
        for name, value in factors.items():
            self.page.get_by_label(name, exact=True).and_(self.page.locator("[data-factor]")).fill(str(value))

    def betas(self):
        """Each component's β with the typed factors."""
        self.page.locator("#components").evaluate("details => (details.open = true)")
        self.page.wait_for_selector("#component-table table")
        return list(map(float, self.column("#component-table", "β")))

    def copied(self, selector):
        """The plain text and the HTML that a Copy button gives."""
        button = self.page.locator(selector).first
        button.focus()
        self.page.keyboard.press("Shift")  # a browser copies only for a person who is using the page
        button.click()
        return button.evaluate(_COPIED)

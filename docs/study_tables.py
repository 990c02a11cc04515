"""The directive ``.. study:: name [release]``, which shows tables/name.csv and the release that measured it."""

from docutils.parsers.rst.directives.tables import CSVTable


class Study(CSVTable):
    required_arguments, optional_arguments, final_argument_whitespace = 1, 1, False

    def run(self):
        name, *release = self.arguments
        measured = release[0] if release else self.state.document.settings.env.config.version
        self.arguments = [f"{name}.csv, measured on release {measured}"]
        self.options = {"file": f"tables/{name}.csv", "header-rows": 1}
        return super().run()


def setup(app):
    app.add_directive("study", Study)
    return {"parallel_read_safe": True}

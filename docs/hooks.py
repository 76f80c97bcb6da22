"""Shows the tutorials, which are notebooks with their outputs, as pages of the manual."""

import base64
from typing import Any

from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter


class _Notebook(File):
    def is_documentation_page(self) -> bool:
        """So that it gets a page, and its links are checked."""
        return True


def on_files(files: Files, config: Any) -> Files:
    """Make each notebook a page, and leave out this file."""
    return Files(
        _Notebook(own.src_uri, config.docs_dir, config.site_dir, config.use_directory_urls)
        if own.src_uri.endswith(".ipynb")
        else own
        for own in files
        if not own.src_uri.endswith((".py", ".pyc"))
    )


def on_page_read_source(page: Any, config: Any) -> str | None:
    """A notebook as Markdown, with its figures inside."""
    if not isinstance(page.file, _Notebook):
        return None
    text, resources = MarkdownExporter().from_filename(page.file.abs_src_path)
    for name, image in resources["outputs"].items():
        text = text.replace(f"({name})", f"(data:image/png;base64,{base64.b64encode(image).decode()})")
    return text.replace("<table", '<table class="docutils"')

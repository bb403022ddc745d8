"""MkDocs hooks: the README is the site's first page, and linked results come along."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE = re.compile(r"\]\((?:\.\./)?((?:results|workflows)/[^)#]+)")


def on_files(files, config):
    readme = (ROOT / "README.md").read_text().replace("](docs/", "](")
    texts = [readme, *(file.content_string for file in files.documentation_pages())]
    files.append(File.generated(config, "index.md", content=readme))
    for name in sorted({name for text in texts for name in OUTSIDE.findall(text)}):
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri.startswith("results/"):
        page.meta["title"] = Path(page.file.src_uri).stem
        page.meta["search"] = {"exclude": True}
        return markdown.replace("\\|", "&#124;")
    # In code in a table, GitHub needs a bar escaped, and this Markdown would show the backslash.
    markdown = re.sub(r"(?m)^\|.*", lambda row: row[0].replace("\\|", "|"), markdown)
    return OUTSIDE.sub(r"](\1", markdown)

"""MkDocs hooks: the pages that are made from the code, and from files outside docs/."""

import inspect
import posixpath
import re
from pathlib import Path

from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, InclusionLevel
from typer.main import get_command

import somchip
from somchip.cli import app

ROOT = Path(__file__).parents[2]
LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#]+")
#: Pages of the site that stand in the root of the repository.
ROOT_PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
LANGUAGES = {".py": "python", ".toml": "toml", ".yaml": "yaml", ".cff": "yaml"}
#: Linked files that are no text.
DOWNLOADS = (".nir",)


def on_files(files, config):
    """Add the root's pages, and a page for each file of the repository that a page links to."""
    for name, uri in ROOT_PAGES.items():
        files.append(File.generated(config, uri, content=(ROOT / name).read_text("utf-8")))
    linked = {
        resolve(page.src_uri, link)
        for page in files.documentation_pages()
        for link in LINK.findall(page.content_string)
    }
    for name in sorted(linked):
        if not (address(name).startswith("source/") and (path := ROOT / name).is_file()):
            continue
        if name.endswith(DOWNLOADS):
            files.append(File.generated(config, address(name), content=path.read_bytes()))
        else:
            language = LANGUAGES.get(path.suffix, "text")
            text = f"# {name}\n\n````{language}\n{path.read_text('utf-8')}````"
            listing = File.generated(config, address(name), content=text)
            listing.inclusion = InclusionLevel.NOT_IN_NAV
            files.append(listing)


def on_page_markdown(markdown, page, **_):
    """Turn links between files into links between pages, and fill in the reference."""
    uri = page.file.src_uri
    if uri.startswith("source/"):
        return markdown
    here = posixpath.dirname(uri) or "."
    markdown = LINK.sub(
        lambda link: posixpath.relpath(address(resolve(uri, link[0])), here), markdown
    )
    markdown = markdown.replace(r"\|", "|")  # GitHub needs that in a table's code; MkDocs shows it
    for marker, lines in {"<!-- commands -->": commands, "<!-- functions -->": functions}.items():
        if marker in markdown:
            markdown = markdown.replace(marker, "\n".join(lines()))
    return markdown


@event_priority(-50)  # after the search plug-in has written its index
def on_post_build(config):
    """Write the search index as a script too, which a page opened from the disk may load."""
    index = Path(config.site_dir, "search", "search_index.json")
    index.with_suffix(".js").write_text(f"const searchIndex = {index.read_text('utf-8')};", "utf-8")


def resolve(uri, link):
    """The file, from the root of the repository, that a link on a page names."""
    folder = "" if uri in ROOT_PAGES.values() else posixpath.dirname(f"docs/{uri}")
    return posixpath.normpath(posixpath.join(folder, link))


def address(name):
    """Where a file of the repository stands in the site."""
    if name.startswith("docs/") and not name.startswith("docs/tools/"):
        return name.removeprefix("docs/")
    listed = "" if name.endswith(DOWNLOADS) else ".md"
    return ROOT_PAGES.get(name, f"source/{name.lstrip('.')}{listed}")


def commands():
    for name, command in get_command(app).commands.items():
        arguments = [each.metavar for each in command.params if each.param_type_name == "argument"]
        yield f"\n## {name}\n\n{inspect.cleandoc(command.help)}\n"
        yield f"```text\n{' '.join(['somchip', name, *arguments])} [OPTIONS]\n```\n"
        yield "| Argument or option | Meaning | Default |\n|---|---|---|"
        for each in command.params:
            flag = each.opts[0] if each.param_type_name == "option" else ""
            words = f"{flag} {each.metavar or ''}".strip().replace("|", "&#124;")
            default = "" if each.default is None or each.default is False else f"`{each.default}`"
            yield f"| <code>{words}</code> | {each.help} | {default} |"


def functions():
    """Every public name. A class shows the methods that docs/python.md promises."""
    promised = (ROOT / "docs" / "python.md").read_text("utf-8")
    listed = dict(re.findall(r"^\| `([A-Z]\w+)` \| (.*) \|$", promised, re.MULTILINE))
    methods = {name: re.findall(r"`(\w+)\(\)`", row) for name, row in listed.items()} | {
        "Backend": ["run", "stream", "configure", "read_states", "write_states", "rest", "close"],
        "SpikingSOM": ["fit", "predict", "predict_proba", "transform"],
    }
    for title, wanted in (("Functions", inspect.isfunction), ("Classes", inspect.isclass)):
        yield f"\n## {title}\n"
        for name in somchip.__all__:
            if wanted(found := getattr(somchip, name)):
                yield f"::: {found.__module__}.{name}\n    options:"
                yield f"      members: {methods.get(name) or 'false'}\n"

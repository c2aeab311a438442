// Replaces MkDocs's search, whose worker and request a browser forbids on pages opened from the disk.
// The index is loaded as a script instead. docs/tools/pages.py writes it.
window.addEventListener("load", async () => {
  const results = document.getElementById("mkdocs-search-results");
  const input = document.getElementById("mkdocs-search-query");
  if (!results || !input) return;

  const load = (name) =>
    new Promise((onload, onerror) => {
      const src = `${base_url}/search/${name}`;
      document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror }));
    });
  await Promise.all([load("lunr.js"), load("search_index.js")]);

  const sections = new Map(searchIndex.docs.map((section) => [section.location, section]));
  const index = lunr(function () {
    this.ref("location");
    this.field("title", { boost: 5 });
    this.field("text");
    sections.forEach((section) => this.add(section));
  });

  const element = (tag, content, attributes = {}) => {
    const made = Object.assign(document.createElement(tag), attributes);
    made.append(...content);
    return made;
  };
  const show = () => {
    // Plain terms, because lunr's own syntax would read the dashes of "--board" as operators.
    const found = index.query((query) => query.term(lunr.tokenizer(input.value))).slice(0, 30);
    const articles = found.map(({ ref }) => {
      const { title, text } = sections.get(ref);
      const link = element("a", [title], { href: `${base_url}/${ref}` });
      return element("article", [element("h3", [link]), element("p", [text.slice(0, 200)])]);
    });
    results.replaceChildren(...(articles.length ? articles : ["Nothing was found."]));
  };
  input.addEventListener("input", show);
  input.value = new URLSearchParams(location.search).get("q") ?? "";
  show();
});

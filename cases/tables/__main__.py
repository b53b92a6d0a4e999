from cases.tables import PAGES, current

for page in PAGES:
    page.write_text(current(page.read_text(encoding="utf-8")), encoding="utf-8")

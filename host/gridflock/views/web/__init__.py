"""The dashboard: a page that shows a run, live or recorded, and acts on a live one."""

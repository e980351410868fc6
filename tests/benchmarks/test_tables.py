import pytest

from benchmarks.tables import extent, markdown, rewrite

PAGE = "a\n<!-- table: one -->\nold\n<!-- end -->\nb\n<!-- table: two -->\n<!-- end -->\nc\n"


def test_only_the_named_table_changes_however_often_it_is_rewritten(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(PAGE)
    for _ in range(2):
        rewrite(page, {"one": markdown(["x", "|Z|"], [[1, 2]])})
    assert page.read_text() == PAGE.replace("old", "\n| x | \\|Z\\| |\n|---|---|\n| 1 | 2 |\n")


def test_a_missing_mark_leaves_the_page_alone(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(PAGE)
    with pytest.raises(LookupError, match="three"):
        rewrite(page, {"one": "new", "three": "new"})
    assert page.read_text() == PAGE


@pytest.mark.parametrize(("values", "text"), [([3, 1, 2], "1 to 3"), ([2.1, 1.9], "2"), ([5], "5")])
def test_an_extent_has_both_ends_unless_they_read_the_same(values, text):
    assert extent(values, "{:.0f}".format) == text

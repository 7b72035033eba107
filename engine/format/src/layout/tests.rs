use super::*;
use crate::collation::Collation;
use crate::schema::{Generated, KeyPart, RowFormat};
use crate::types::ColumnType;

fn text(chars: u16) -> ColumnType {
    ColumnType::VarChar { chars, collation: Collation::UTF8MB4_BIN }
}

fn lay_out(table: &TableDef) -> TableLayout {
    TableLayout::new(table, PageSize::DEFAULT).unwrap()
}

fn with_prefix(mut index: Index, chars: u16) -> Index {
    index.parts[0] = KeyPart { prefix_chars: Some(chars), ..index.parts[0] };
    index
}

fn columns_of(index: &IndexLayout) -> Vec<Option<usize>> {
    index.fields().iter().map(FieldLayout::column).collect()
}

#[test]
fn a_column_with_a_prefix_in_the_primary_key_is_stored_again_whole() {
    let columns = vec![Column::new("a", text(20)).not_null(), Column::new("b", ColumnType::INT)];
    let indexes = vec![
        with_prefix(Index::primary([0]), 5),
        Index::new("whole", IndexKind::Plain, [0]),
        with_prefix(Index::new("part", IndexKind::Unique, [0, 1]), 9),
    ];
    let layout = lay_out(&TableDef::new(columns, indexes));
    let [clustered, whole, part] = layout.indexes() else { panic!("three trees") };
    assert_eq!(columns_of(clustered), [Some(0), None, None, Some(0), Some(1)]);
    assert_eq!(layout.column_fields(), [Some(3), Some(4)]);
    assert_eq!((columns_of(whole), whole.clustered_key()), (vec![Some(0)], &[0][..]));
    assert_eq!((part.clustered_fields(), part.clustered_key()), (&[3, 4, 3][..], &[2][..]));
    assert_eq!((part.key_len(), part.unique_len()), (3, 2));
    assert_eq!(clustered.fields()[0].cut(Some("€€€€€€".as_bytes())), Some("€€€€€".as_bytes()));
}

#[test]
fn only_a_unique_key_on_whole_stored_not_null_columns_replaces_the_row_id() {
    let mut computed = Column::new("v", ColumnType::INT).not_null();
    computed.generated = Some(Generated { expression: "1".into(), stored: false });
    let columns = vec![Column::new("a", text(20)).not_null(), Column::new("b", ColumnType::INT), computed];
    let unique = |name, column| Index::new(name, IndexKind::Unique, [column]);
    let fulltext = Index::new("words", IndexKind::Fulltext, [0]);
    let indexes = vec![with_prefix(unique("part", 0), 5), unique("null", 1), unique("virtual", 2), fulltext];
    let mut table = TableDef::new(columns, indexes);
    let layout = lay_out(&table);
    assert!(layout.has_row_id() && layout.indexes_virtual_column());
    assert_eq!((layout.indexes().len(), layout.column_fields()), (4, &[Some(3), Some(4), None][..]));

    table.indexes.push(with_prefix(unique("covering", 0), 20));
    assert_eq!(lay_out(&table).clustered().name(), "covering");
}

#[test]
fn an_index_comment_overrides_the_merge_threshold_of_the_table() {
    let index =
        |comment: &str| Index { comment: comment.into(), ..Index::new(comment, IndexKind::Plain, [0]) };
    let indexes = vec![index("see MERGE_THRESHOLD=7;"), index("MERGE_THRESHOLD=51")];
    let mut table = TableDef::new(vec![Column::new("a", ColumnType::INT)], indexes);
    table.comment = "MERGE_THRESHOLD=40".into();
    assert_eq!(
        Vec::from_iter(lay_out(&table).indexes().iter().map(IndexLayout::merge_threshold)),
        [40, 7, 40]
    );
}

#[test]
fn the_row_size_check_counts_what_cannot_go_off_page() {
    let check = |count: usize, ty: ColumnType, row_format| {
        let columns = (0..count).map(|n| Column::new(n.to_string(), ty.clone())).collect();
        lay_out(&TableDef { row_format, ..TableDef::new(columns, Vec::new()) }).check_row_size()
    };
    assert_eq!(check(10, text(500), RowFormat::Compact), Ok(()));
    assert!(matches!(
        check(11, text(500), RowFormat::Compact),
        Err(LayoutError::RowTooLarge { max_len: 8125, .. })
    ));
    assert_eq!(check(196, text(64), RowFormat::Dynamic), Ok(()));
    assert!(check(197, text(64), RowFormat::Dynamic).is_err());
    assert!(check(33, text(63), RowFormat::Dynamic).is_err());
}

#[test]
fn a_key_on_a_missing_column_is_an_error() {
    let table = TableDef::new(vec![Column::new("a", ColumnType::INT)], vec![Index::primary([1])]);
    assert!(matches!(TableLayout::new(&table, PageSize::DEFAULT), Err(LayoutError::BadIndex { .. })));
}

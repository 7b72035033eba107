//! The input is the JSON in which MySQL 8 describes a table, or a JSON value in MySQL's binary form.

#![no_main]

use ringspace_format::{PageSize, json, sdi};
use ringspace_sql::schema::create_table_sql;
use serde_json::json;

/// We write no SDI, so the seeds are put together here: a table for each type of column.
fn document(type_code: u8) -> Vec<u8> {
    let key = json!({"name": "id", "type": 4, "char_length": 11, "collation_id": 63, "se_private_data": "physical_pos=0;"});
    let column = json!({
        "name": "v", "type": type_code, "is_nullable": true, "char_length": 40, "collation_id": 45, "hidden": 1,
        "numeric_precision": 10, "numeric_scale": 2, "datetime_precision": 3, "default_value": "AkFCAAAAAAA=",
        "elements": [{"name": "YQ=="}, {"name": "Yg=="}], "options": "geom_type=1;",
        "se_private_data": if type_code.is_multiple_of(2) { "default=0102;version_added=1;" } else { "" },
    });
    let dropped = json!({"name": "gone", "type": 2, "hidden": 2, "se_private_data": "version_dropped=2;physical_pos=4;"});
    let index = |name, kind, column| {
        let elements = [json!({"length": 4, "order": 2, "column_opx": column})];
        json!({"name": name, "type": kind, "se_private_data": "id=9;root=4;space_id=3;", "elements": elements})
    };
    let own = [json!({"index_opx": 0, "se_private_data": "id=9;root=4;"})];
    let partition = json!({"name": "p0", "se_private_data": "instant_col=1;", "indexes": own});
    let table = json!({
        "name": "t", "schema_ref": "test", "row_format": 2 + type_code % 4, "collation_id": 45,
        "options": "key_block_size=0;", "columns": [key, column, dropped], "indexes": [index("PRIMARY", 1, 0), index("v", 3, 1)],
        "partitions": Vec::from_iter(type_code.is_multiple_of(3).then_some(partition)),
    });
    json!({"dd_object": table}).to_string().into_bytes()
}

fn seed() {
    // {"a": [1, "b"]}
    let value =
        b"\x00\x01\x00\x18\x00\x0b\x00\x01\x00\x02\x0c\x00a\x02\x00\x0c\x00\x05\x01\x00\x0c\x0a\x00\x01b"
            .to_vec();
    json::to_text(&value, &mut Vec::new()).unwrap();
    sdi::parse(&document(16), PageSize::DEFAULT).unwrap();
    ringspace_fuzz::seed("sdi", (2..=32).map(document).chain([value]));
}

libfuzzer_sys::fuzz_target!(init: seed(), |input: &[u8]| {
    for table in sdi::parse(input, PageSize::DEFAULT).into_iter().flatten() {
        create_table_sql(&table.name, &table.definition);
    }
    let _ = json::to_text(input, &mut Vec::new());
});

//! The row reader and the row writer.

use ringspace_format::row::RowBatch;
use ringspace_format::schema::TableDef;
use ringspace_referee::MariaDb;
use ringspace_sql::rowtext::{
    Format, Header, ReadError, ReadErrorKind, ReadOptions, RowReader, RowWriter, WriteOptions,
};

use crate::values::{TYPES, random_value, table};

/// The rows and their lines, with the text fed in chunks of one size.
fn read(
    table: &TableDef,
    options: &ReadOptions,
    text: &[u8],
    chunk: usize,
) -> Result<(RowBatch, Vec<u64>), ReadError> {
    let mut reader = RowReader::new(table, options)?;
    let (mut rows, mut lines) = (RowBatch::new(table.columns.len()), Vec::new());
    for chunk in text.chunks(chunk).map(Some).chain([None]) {
        match chunk {
            Some(chunk) => reader.push(chunk)?,
            None => reader.finish()?,
        }
        while let Some(block) = reader.next_block()? {
            let parsed = block.parse()?;
            parsed.rows.iter().for_each(|row| rows.push_row(row.fields()));
            lines.extend(parsed.lines);
        }
    }
    Ok((rows, lines))
}

fn write(table: &TableDef, options: &WriteOptions, rows: &RowBatch) -> Vec<u8> {
    let (writer, mut text) = (RowWriter::new("t", &table.columns, options).unwrap(), Vec::new());
    writer.begin(&mut text);
    writer.write(rows, &mut text).unwrap();
    text
}

/// The rows as TSV with `|` and `/` for its separators, or the error. `settings` is like `format=csv trim=yes`.
fn outcome(columns: &str, settings: &str, text: &[u8]) -> String {
    let (table, mut options) = (table(columns), ReadOptions::default());
    for (name, value) in settings.split_whitespace().map(|setting| setting.split_once('=').unwrap()) {
        options.set(name, value).unwrap();
    }
    let whole = read(&table, &options, text, usize::MAX);
    options.block_bytes = 7;
    assert_eq!(read(&table, &options, text, 1), whole, "the size of chunks and blocks makes no difference");
    match whole {
        Ok((rows, _)) => String::from_utf8_lossy(&write(&table, &WriteOptions::default(), &rows))
            .replace('\t', "|")
            .replace('\n', "/"),
        Err(error) => error.to_string(),
    }
}

const PEOPLE: &str = "id INT PRIMARY KEY, full_name VARCHAR(20), due DECIMAL(8,3) DEFAULT 9";
const WORDS: &str = "a TEXT, b TEXT";

#[test]
fn files_are_read_as_people_save_them() {
    let plain = "id,full_name,due\n1,Zoë,1.5\n2,\"a,\"\"b\"\"\",\n";
    let utf16 = |unit: fn(u16) -> [u8; 2], text: &str| text.encode_utf16().flat_map(unit).collect::<Vec<_>>();
    let variants: [(&str, Vec<u8>); 21] = [
("ignore-columns=x,Y", "X,id,full_name,y,due\n?,1,Zoë,?,1.5\n,2,\"a,\"\"b\"\"\",,\n".into()),
("ignore-columns=x", "{\"id\":1,\"x\":[],\"full_name\":\"Zoë\",\"due\":1.5}\n{\"id\":2,\"full_name\":\"a,\\\"b\\\"\",\"due\":null}".into()),

        ("", plain.into()),
        ("", plain.trim_end().into()),
        ("", format!("\u{FEFF}{plain}").into()),
        ("", plain.replace('\n', "\r\n").into()),
        ("", plain.replace('\n', "\r").into()),
        ("", plain.replace('\n', "\n\n,,\n  \n").into()),
        ("", plain.replace('\n', ",\n").into()),
        ("", format!("Dues, March\nAs of today,,\n\n{plain}").into()),
        ("", format!("sep=,\n{plain}").into()),
        ("", utf16(u16::to_le_bytes, &format!("\u{FEFF}{plain}"))),
        ("", utf16(u16::to_be_bytes, plain)),
        ("", "1,Zoë,1.5\n2,\"a,\"\"b\"\"\",NULL\n".into()),
        ("", "1\tZoë\t1.5\r\n2\ta,\"b\"\t\\N\r\n".into()),
        ("", "\"id\"\t\"full_name\"\t\"due\"\n1\tZoë\t1.5\n2\t\"a,\"\"b\"\"\"\t\n".into()),
        ("decimal-mark=comma", "DUE;Id;Full Name\n1,5;1;Zoë\n;2;a,\"b\"\n".into()),
        ("encoding=cp1252 null=NA", b"1,Zo\xEB,1.5\n2,\"a,\"\"b\"\"\",NA\n".into()),
        ("trim=yes", "id, full_name, due\n1, Zoë , 1.5\n2, \"a,\"\"b\"\"\" , \n".into()),
        ("skip-lines=1", "x|y|z\n1|Zoë|1.5\n2|a,\"b\"|\n".into()),
        ("", "{\"id\":1,\"full_name\":\"Zo\\u00eb\",\"due\":1.5}\r\n\n{\"due\":null,\"ID\":\"2\",\"full_name\":\"a,\\\"b\\\"\"}".into()),
    ];
    for (settings, text) in variants {
        assert_eq!(outcome(PEOPLE, settings, &text), "1|Zoë|1.500/2|a,\"b\"|\\N/", "{}", text.escape_ascii());
    }
}

#[test]
fn absent_columns_take_their_defaults() {
    assert_eq!(outcome(PEOPLE, "", b"id\n1\n"), "1|\\N|9.000/");
    assert_eq!(outcome(PEOPLE, "", b"{\"id\":1}"), "1|\\N|9.000/");
    assert_eq!(outcome(PEOPLE, "", b""), "");
    assert_eq!(outcome("id SERIAL, b BOOL, c BIT(1)", "", b"b,c\nTRUE,0\n"), "\\N|1|\\0/");
    let mut options = ReadOptions::default();
    options.now = std::time::UNIX_EPOCH + std::time::Duration::from_millis(1999);
    let stamped = table("a INT, at DATETIME(1) DEFAULT CURRENT_TIMESTAMP(1)");
    let (rows, _) = read(&stamped, &options, b"a\n1", 9).unwrap();
    assert_eq!(write(&stamped, &WriteOptions::default(), &rows), b"1\t1970-01-01 00:00:01.9\n");
}

#[test]
fn faults_and_doubts_name_the_line_the_column_and_the_remedy() {
    let cases: [(&str, &str, &[u8], &str, &str); 26] = [
        ("a INT, b ENUM('x')", "", b"1\t\n", "line 1, column `b`", "none of 'x'"),
        (PEOPLE, "", b"1,\"a\nb\",1\nx,c,2\n", "line 3, column `id`", "not a number"),
        (PEOPLE, "", b"1,a,1\n2,b\n", "line 2, column `due`", "has 2 fields"),
        (PEOPLE, "", b"1,a,1\n2,b,c,3\n", "line 2:", "put quotes"),
        (PEOPLE, "", b"1,a,1\n2,\"b,1\n3,c,1\n", "line 2:", "never closes"),
        (PEOPLE, "", b"1,a,1\n2,\"b\"c,1\n", "line 2:", "closing quote"),
        (PEOPLE, "", b"1,a,1\n,b,1\n", "line 2, column `id`", "empty"),
        (PEOPLE, "", b"1,a,1\n\\N,b,1\n", "line 2, column `id`", "NOT NULL"),
        (PEOPLE, "", b"1,Zo\xEB,1\n", "line 1, column `full_name`", "option encoding"),
        (PEOPLE, "", b"1,NULL,1\n", "line 1, column `full_name`", "option null"),
        (PEOPLE, "", b"1;a;1.234\n", "line 1, column `due`", "decimal-mark"),
        (PEOPLE, "", b"1\tC:\\data\t1\n", "line 1, column `full_name`", "option quoting"),
        (PEOPLE, "", b"id\tfull_name\n1\t\"a\"\n", "line 2, column `full_name`", "option quoting"),
        (PEOPLE, "", b"id, full_name\n1, a\n", "line 2, column `full_name`", "option trim"),
        (PEOPLE, "", b"id,nmae,due\n1,a,1\n", "line 1:", "no column 'nmae'"),
        (PEOPLE, "", b"id,due,ID\n", "line 1, column `id`", "twice"),
        (PEOPLE, "", b"full_name,due\na,1\n", "line 1, column `id`", "without a default"),
        (PEOPLE, "", b"x,a,1\nid,full_name,due\n", "line 1:", "row or a title"),
        (PEOPLE, "", b"{\"id\":1}\n{\"id\":2,\"x\":0}\n", "line 2:", "no column 'x'"),
        (PEOPLE, "format=jsonl", b"[{\"id\":1}]", "line 1:", "one whole object"),
        (PEOPLE, "format=jsonl null=x", b"", "the option null", "does not apply"),
        (PEOPLE, "max-row-bytes=12", b"1,a,1\n2,\"bbbbbbbbbbbbbb\",1\n", "line 2:", "max-row-bytes"),
        (WORDS, "", b"x,y;z\n", "line 1:", "option delimiter"),
        (WORDS, "", b"a\tb\nx\ty\n", "line 1:", "option header"),
        (WORDS, "", b"x\ty\nx\ty\r\n", "line 2:", "line-end"),
        (WORDS, "", b"x,y\n,\n", "line 2:", "empty-rows"),
    ];
    for (columns, settings, text, place, remedy) in cases {
        let message = outcome(columns, settings, text);
        assert!(message.starts_with(place) && message.contains(remedy), "{}: {message}", text.escape_ascii());
    }
}

#[test]
fn a_row_is_never_taken_for_a_title_or_a_header() {
    assert!(outcome(WORDS, "", b"Title,\na,b\nx,y\n").contains("row or a title"));
    assert!(outcome(WORDS, "", b"a,y\n").contains("header or a row"));
    assert_eq!(outcome(WORDS, "header=no", b"a,b\n"), "a|b/");
    assert_eq!(outcome(WORDS, "format=tsv", b"x\ty\na\tb\n\t\n"), "x|y/a|b/|/");
    assert_eq!(outcome("a TEXT", "format=tsv", b"x\n\na\n\n"), "x//a//");
    assert!(outcome(PEOPLE, "", b"1\n2,b,3\n").starts_with("line 1"));
}

#[test]
fn a_stream_without_line_ends_is_refused_at_the_bound() {
    let mut options = ReadOptions::new(Format::Csv);
    options.max_row_bytes = 300_000;
    options.block_bytes = 1000;
    for start in [&b""[..], b"a,b\n\""] {
        let mut reader = RowReader::new(&table(WORDS), &options).unwrap();
        reader.push(start).unwrap();
        let error =
            (0..400).find_map(|_| reader.push(&[b'x'; 1000]).and_then(|()| reader.next_block()).err());
        assert_eq!(error.map(|error| error.kind), Some(ReadErrorKind::RowTooLong));
    }
}

fn table_of(types: &[&str]) -> String {
    let columns = types.iter().enumerate().map(|(at, ty)| format!("c{at} {ty} NULL"));
    columns.collect::<Vec<_>>().join(", ")
}

fn random_rows(table: &TableDef, count: usize, random: &mut fastrand::Rng) -> RowBatch {
    let mut rows = RowBatch::new(table.columns.len());
    for _ in 0..count {
        for column in &table.columns {
            rows.push_field((random.u8(..6) > 0).then(|| random_value(&column.ty, random).1).as_deref());
        }
        rows.end_row();
    }
    rows
}

#[test]
fn whatever_is_written_reads_back() {
    for seed in 0..2500 {
        let mut random = fastrand::Rng::with_seed(seed);
        let choices = if random.bool() { TYPES } else { &["TEXT", "BLOB", "BIT(8)", "CHAR(9)"] };
        let types: Vec<_> = (0..random.u8(1..4)).map(|_| *random.choice(choices).unwrap()).collect();
        let table = table(&table_of(&types));
        let rows = random_rows(&table, random.usize(..8), &mut random);
        for format in [Format::Tsv, Format::Csv, Format::Jsonl] {
            let (mut writing, mut reading) = (WriteOptions::new(format), ReadOptions::new(format));
            writing.hex_binary = random.bool();
            if format != Format::Jsonl {
                writing.header = [Header::Auto, Header::Yes, Header::No][random.usize(..3)];
                writing.null = (!writing.hex_binary && random.bool()).then(|| "NULL".into());
            }
            (reading.hex_binary, reading.header, reading.null) =
                (writing.hex_binary, writing.header, writing.null.clone());
            reading.block_bytes = random.usize(1..200);
            let text = write(&table, &writing, &rows);
            let found = read(&table, &reading, &text, random.usize(1..50)).map(|(rows, _)| rows);
            assert_eq!(
                found.as_ref(),
                Ok(&rows),
                "seed {seed}, {types:?}, {writing:?}: {}",
                text.escape_ascii()
            );
        }
    }
}

#[test]
fn long_files_and_long_rows_keep_their_lines() {
    let (table, mut rows) = (table(WORDS.replace("TEXT", "LONGBLOB").as_str()), RowBatch::new(2));
    let long = "x;y\n\"".repeat(50_000);
    rows.push_row([Some(&b"first"[..]), Some(long.as_bytes())]);
    (0..20_000).for_each(|_| rows.push_row([Some(&b"a\nb"[..]), None]));
    let (mut writing, mut reading) = (WriteOptions::new(Format::Csv), ReadOptions::default());
    (writing.header, reading.block_bytes) = (Header::No, 4096);
    let (found, lines) = read(&table, &reading, &write(&table, &writing, &rows), 1000).unwrap();
    assert!(found == rows);
    assert!(lines.into_iter().eq([1].into_iter().chain((50_002..).step_by(2).take(20_000))));
}

#[test]
fn no_text_makes_the_reader_panic_or_depend_on_block_sizes() {
    let mut random = fastrand::Rng::with_seed(6);
    let pieces: Vec<_> = "a b 1 , , ; \t \t \" \" \\ \n \n \r { } : \0 é".split(' ').chain([" "]).collect();
    let tables = [table(WORDS), table("a BLOB"), table("a INT NOT NULL, b BIT(3)")];
    let mut rows_read = 0;
    for _ in 0..30_000 {
        let text: String = (0..random.u8(..14)).map(|_| *random.choice(&pieces).unwrap()).collect();
        let (table, mut options) = (random.choice(&tables).unwrap(), ReadOptions::default());
        options.format = [None, Some(Format::Csv), Some(Format::Tsv), Some(Format::Jsonl)][random.usize(..4)];
        let whole = read(table, &options, text.as_bytes(), usize::MAX);
        options.block_bytes = random.usize(1..5);
        assert_eq!(read(table, &options, text.as_bytes(), 1), whole, "{text:?} {:?}", options.format);
        rows_read += whole.map_or(0, |(rows, _)| rows.len());
    }
    assert!(rows_read > 1000);
}

/// Our TSV and SQL go into the server, and its own `INTO OUTFILE` comes back.
#[test]
#[ignore = "needs MariaDB"]
fn the_server_reads_what_we_write_and_we_read_what_it_writes() {
    let (server, mut random) = (MariaDb::start(), fastrand::Rng::with_seed(7));
    // The server would print only six digits of a FLOAT.
    let types: Vec<_> = TYPES.iter().copied().filter(|&ty| ty != "FLOAT").chain(["INT"]).collect();
    let columns = table_of(&types);
    let table = table(&columns);
    let rows = random_rows(&table, 500, &mut random);
    // INTO OUTFILE does not escape a BIT, and mangles bytes unless its character set is binary.
    let select = |at: usize| match table.columns[at].ty.is_binary() {
        true => format!("BINARY c{at}"),
        false => format!("CONVERT(c{at} USING utf8mb4)"),
    };
    let selected = (0..types.len()).map(select).collect::<Vec<_>>().join(",");
    for format in [Format::Tsv, Format::Sql] {
        let [input, output] = ["in", "out"].map(|name| server.scratch_dir().join(format!("{name}.{format}")));
        let mut text = write(&table, &WriteOptions::new(format), &rows);
        if format == Format::Tsv {
            std::fs::write(&input, text).unwrap();
            text =
                format!("LOAD DATA INFILE '{}' INTO TABLE t CHARACTER SET utf8mb4", input.display()).into();
        }
        server.sql(&format!("CREATE OR REPLACE TABLE t ({columns})"));
        server.try_sql_bytes(&text).unwrap();
        server.sql(&format!(
            "SELECT {selected} INTO OUTFILE '{}' CHARACTER SET binary FROM t",
            output.display()
        ));
        let (found, _) =
            read(&table, &ReadOptions::default(), &std::fs::read(output).unwrap(), 4096).unwrap();
        assert_eq!(found.len(), rows.len());
        for (found, expected) in found.iter().zip(rows.iter()) {
            for (column, ty) in types.iter().enumerate() {
                assert_eq!(found.get(column), expected.get(column), "{format} {ty}");
            }
        }
    }
}

mod schema;

mod definitions;

mod rowtext;

mod values;

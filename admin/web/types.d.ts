// The parts of the REST interface's replies, and of `inspect --json`, that the pages use.

interface Counters {
  page_accesses: number;
  pages_read: number;
  pages_written: number;
  pages_built: number;
  redo_bytes: number;
  commits: number;
  rollbacks: number;
  rows_read: number;
  rows_inserted: number;
  rows_updated: number;
  rows_deleted: number;
}

interface CoreStatus {
  core: number;
  cpu: number | null;
  shards: number[];
  open_files: number;
  lsn: number;
  checkpoint_lsn: number;
  log_capacity_bytes: number;
  frames: number;
  cached_pages: number;
  dirty_pages: number;
  active_transactions: number;
  history_length: number;
  undo_bytes: number;
  counters: Counters;
}

interface DamagedTablespace {
  name: string;
  pages: number;
  problem: string;
}

interface Status {
  version: string;
  datadir: string;
  uptime_seconds: number;
  resident_bytes: number | null;
  io_backend: string;
  page_size: number;
  oldest_snapshot: { age_seconds: number; owner: string } | null;
  cores: CoreStatus[];
  scrub: { damaged_tablespaces: number; damaged: DamagedTablespace[] };
}

/** The sizes are missing while it is offline. */
interface Tablespace {
  name: string;
  id: number;
  kind: string;
  path: string;
  shard: number;
  core: number;
  tables: number;
  size_bytes?: number;
  free_bytes?: number;
  offline?: string | null;
}

interface Table {
  database: string;
  name: string;
  row_format: string;
  usage?: { estimated_rows: number; indexes: { reserved_bytes: number }[] } | null;
}

interface Job {
  id: number;
  kind: string;
  object: string;
  state: "running" | "done" | "failed" | "cancelled";
  phase: string;
  done_bytes: number;
  total_bytes: number | null;
  cancel_requested: boolean;
  elapsed_seconds: number;
  result: { damaged_tablespaces?: number } | null;
  error: { message: string } | null;
}

interface MapOwner {
  kind: "free" | "bookkeeping" | "unnamed" | "unreadable" | "others" | "index";
  table?: string | null;
  index?: string;
  held_pages: number;
  used_pages: number;
}

interface ExtentMap {
  page_bytes: number;
  extent_pages: number;
  size_pages: number;
  cell_pages: number;
  owners: MapOwner[];
  cells: { owner: number; used_pages: number; shared: boolean }[];
  problem: string | null;
}

interface FileOverview {
  path: string;
  flavour: string;
  space_id: number;
  flag_names: string[];
  physical_page_size: number;
  file_bytes: number;
  file_pages: number;
  used_pages: number;
  indexes: {
    table: string | null;
    name: string | null;
    id: number;
    root: number;
    height: number;
    leaf_pages: number;
    off_page_pages: number;
    records: number;
    delete_marked: number;
    fill_percent: number;
  }[];
  findings: { page: number | null; what: string; expected: string; found: string }[];
  has_more_findings: boolean;
  errors: string[];
  notes: string[];
  map?: ExtentMap;
}

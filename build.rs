fn main() {
    // The migrations are embedded, and cargo does not see a new file there by itself.
    println!("cargo:rerun-if-changed=migrations");
}

/* R looks for this name when it loads the library. Calling into the Rust archive from here also
   keeps the linker from dropping it. */

void R_init_sunreg_extendr(void *dll);

void R_init_sunreg(void *dll) { R_init_sunreg_extendr(dll); }

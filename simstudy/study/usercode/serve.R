# Answers simstudy's requests, one after another. Each is a length and a serialised list on standard input.
# An answer is one line of JSON after a marker, so that whatever else is printed can be told from it.
local({
  as_text <- function(text) {
    escaped <- vapply(enc2utf8(as.character(text)), function(one) {
      codes <- utf8ToInt(one)
      if (anyNA(codes)) return("")
      paste(sprintf("\\u%04x", ifelse(codes > 65535, 65533L, codes)), collapse = "")
    }, "", USE.NAMES = FALSE)
    paste0('"', escaped, '"')
  }

  as_json <- function(value) {
    if (is.null(value) || length(value) == 0) return("null")
    if (is.list(value)) {
      items <- vapply(unclass(value), as_json, "", USE.NAMES = FALSE)
    } else if (is.numeric(value) || is.logical(value)) {
      items <- sub("Inf", "Infinity", sprintf("%.17g", as.double(value)))
      items[is.na(value)] <- "NaN"
    } else if (is.character(value) || is.factor(value)) {
      items <- as_text(value)
    } else {
      return(as_text(paste("an R", class(value)[1])))
    }
    if (!is.null(names(value)) && !anyDuplicated(names(value)) && !is.array(value)) {
      return(paste0("{", paste0(as_text(names(value)), ":", items, collapse = ","), "}"))
    }
    if (length(items) == 1 && !is.list(value)) items else paste0("[", paste(items, collapse = ","), "]")
  }

  load_file <- function(request) {
    if (dir.exists(request$folder)) {
      previous <- setwd(request$folder)
      on.exit(setwd(previous))
    }
    set.seed(1)
    suppressPackageStartupMessages(eval(parse(text = request$source, encoding = "UTF-8"), globalenv()))
    NULL
  }

  describe <- function(request) {
    arguments <- names(formals(args(get(request$name, globalenv(), mode = "function"))))
    packages <- intersect(c(loadedNamespaces(), unlist(request$packages)), .packages(all.available = TRUE))
    versions <- vapply(sort(packages), function(name) as.character(packageVersion(name)), "")
    list(arguments = as.list(arguments), versions = as.list(versions))
  }

  call_function <- function(request) {
    set.seed(request$seed)
    do.call(get(request$name, globalenv(), mode = "function"), c(request$positional, request$named), quote = TRUE)
  }

  input <- file("stdin", "rb")
  repeat {
    size <- readBin(input, "integer", endian = "big")
    if (length(size) == 0) break
    request <- unserialize(readBin(input, "raw", size))
    act <- switch(request$action, load = load_file, describe = describe, call = call_function)
    warned <- list()
    note <- function(condition) {
      warned[[length(warned) + 1]] <<- conditionMessage(condition)
      tryInvokeRestart("muffleWarning")
    }
    answer <- tryCatch(
      paste0('"value":', as_json(withCallingHandlers(act(request), warning = note))),
      error = function(condition) paste0('"error":', as_text(conditionMessage(condition)))
    )
    while (sink.number() > 0) sink()
    cat("\001simstudy{", answer, ',"warnings":', as_json(warned), "}\n", sep = "")
    flush(stdout())
  }
})

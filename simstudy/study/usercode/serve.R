# Answers simstudy's requests, one after another. A request is a length and a serialised list on standard input.
# The answer is serialised to a file, whose name is then printed after a marker, so users' code may print too.
local({
  # R saves the workspace over .RData when it is sent SIGUSR1 or SIGUSR2, as schedulers do. It calls this to save.
  attach(list(sys.save.image = function(name) NULL), name = "simstudy", warn.conflicts = FALSE)

  answer_file <- tempfile("answer")
  global <- globalenv()
  loaded_seed <- NULL
  statements <- expression()

  # A value with only the types and attributes that Python reads.
  plain <- function(value) {
    if (is.null(value)) return(NULL)
    if (is.double(value) && identical(names(attributes(value)), "names")) return(value)  # the usual output
    if (is.data.frame(value)) return(structure(lapply(value, plain), class = "data.frame"))
    if (inherits(value, c("Date", "POSIXt"))) return(as.character(value))
    if (inherits(value, "difftime")) return(as.numeric(value))
    if (is.list(value)) return(lapply(unclass(value), plain))
    if (is.factor(value)) {
      return(structure(as.integer(value), levels = enc2utf8(levels(value)), class = c(if (is.ordered(value)) "ordered", "factor")))
    }
    if (is.character(value)) {
      value <- enc2utf8(value)
    } else if (!is.numeric(value) && !is.logical(value)) {
      return(paste("an R", class(value)[1]))
    }
    if (!is.null(attributes(value))) {
      labels <- names(value)
      # An array of one dimension, as tapply() and table() give, is a vector with names.
      attributes(value) <- if (length(dim(value)) > 1) list(dim = dim(value))
      if (!is.null(labels) && !is.array(value)) names(value) <- enc2utf8(labels)
    }
    value
  }

  truth_of <- function(data) {
    truth <- attr(data, "truth", exact = TRUE)
    if (is.null(truth) && is.list(data)) data[["truth"]] else truth
  }

  # Whether an error is the machine's fault: a missing package or file, or too little memory.
  is_from_environment <- function(condition) {
    starts <- c(
      "cannot open the connection", "cannot open file '%s': %s", "cannot allocate vector of size %0.1f Gb",
      "cannot allocate memory block of size %0.1f Gb", "vector memory exhausted (limit reached?)",
      "vector memory limit of %0.1f %s reached, see mem.maxVSize()", "memory exhausted (limit reached?)"
    )
    starts <- sub("%.*", "", c(starts, gettext(starts, domain = "R")))
    inherits(condition, "packageNotFoundError") || any(startsWith(conditionMessage(condition), starts[nzchar(starts)]))
  }

  # Call work(1), ..., work(count), and keep each call's value, error, warnings and seconds. Setting up the handlers
  # costs as much as a quick call, so they serve all calls, and are set up again only after an error.
  attempt_each <- function(count, work) {
    values <- vector("list", count)
    ends <- numeric(count)
    problems <- list()
    index <- 0
    note <- function(kind, condition) {
      problems[[length(problems) + 1]] <<- list(index, kind, enc2utf8(conditionMessage(condition))[1])
    }
    on_warning <- function(condition) {
      note("warning", condition)
      tryInvokeRestart("muffleWarning")
    }
    on_error <- function(condition) {
      note(if (isTRUE(is_from_environment(condition))) "environment" else "error", condition)
      ends[index] <<- Sys.time()
    }
    start <- unclass(Sys.time())
    while (index < count) {
      tryCatch(withCallingHandlers(warning = on_warning, {
        while (index < count) {
          index <- index + 1
          values[index] <- list(work(index))
          ends[index] <- Sys.time()
        }
      }), error = on_error)
    }
    list(values = compact(values), problems = problems, seconds = diff(c(start, ends)))
  }

  # Numeric vectors with the same names, as most methods return, go as one matrix, which is much quicker to read.
  compact <- function(values) {
    labels <- names(values[[1]])
    is_alike <- function(value) is.double(value) && length(value) == length(labels) && identical(names(value), labels)
    if (!length(labels) || anyDuplicated(labels) || !all(vapply(values, is_alike, TRUE))) return(values)
    structure(unlist(values, use.names = FALSE), labels = enc2utf8(labels))
  }

  load_file <- function(request) {
    if (dir.exists(request$folder)) {
      previous <- setwd(request$folder)
      on.exit(setwd(previous))
    }
    RNGkind("default", "default", "default")  # whatever .Rprofile chose, since no fingerprint covers that file
    set.seed(1)
    statements <<- parse(text = request$source, encoding = "UTF-8", keep.source = FALSE)
    suppressPackageStartupMessages(eval(statements, globalenv()))
    loaded_seed <<- get0(".Random.seed", globalenv())
    NULL
  }

  # A statement as text without comments or layout, and the name of the function that it defines, if it does.
  describe_statement <- function(statement) {
    is_assignment <- is.call(statement) && is.name(statement[[1]]) && as.character(statement[[1]]) %in% c("<-", "=")
    is_definition <- is_assignment && is.name(statement[[2]]) && is.call(statement[[3]]) &&
      identical(statement[[3]][[1]], as.name("function"))
    code <- if (is_definition) statement[[3]] else statement
    lines <- deparse(code, width.cutoff = 500, control = c("keepInteger", "keepNA", "digits17"))
    list(name = if (is_definition) as.character(statement[[2]]) else "", text = paste(trimws(lines), collapse = "\n"))
  }

  describe <- function(request) {
    arguments <- names(formals(args(get(request$name, globalenv(), mode = "function"))))
    packages <- intersect(c(loadedNamespaces(), unlist(request$packages)), .packages(all.available = TRUE))
    versions <- vapply(sort(packages), function(name) as.character(packageVersion(name)), "")
    plain(list(
      arguments = as.list(arguments), versions = as.list(versions), statements = lapply(statements, describe_statement)
    ))
  }

  # Call a function once for each seed. SimDesign's functions take the factors together, as `condition`.
  call_function <- function(request) {
    target <- get(request$name, global, mode = "function")
    named <- request$named
    arguments <- names(formals(target))
    is_generator <- request$action == "generate"
    if (identical(arguments[1], "condition") && (is_generator || identical(arguments[2], "dat"))) {
      is_own <- names(named) %in% arguments
      named <- c(list(condition = named[!is_own]), named[is_own])
    }
    seeds <- request$seeds
    # A call with the names of variables, and not their values, stays short in messages and in deparse(substitute()).
    labels <- sprintf("argument%d", seq_along(request$positional[[1]]))
    place <- list2env(list(target = target), parent = globalenv())
    call <- as.call(c(quote(target), lapply(labels, as.name), named))
    attempt_each(length(seeds), function(index) {
      given <- request$positional[[index]]
      for (each in seq_along(labels)) {
        place[[labels[each]]] <- if (is.raw(given[[each]])) unserialize(given[[each]]) else given[[each]]
      }
      # The saved state holds the kind of generator, which an earlier call may have changed by RNGkind().
      if (!is.null(loaded_seed)) global$.Random.seed <- loaded_seed
      set.seed(seeds[index])
      value <- eval(call, place)
      if (is_generator) {
        list(serialize(value, NULL, xdr = FALSE), if (request$convert) plain(value), plain(truth_of(value)))
      } else {
        plain(value)
      }
    })
  }

  input <- file("stdin", "rb")
  repeat {
    size <- readBin(input, "integer", endian = "big")
    if (length(size) == 0) break
    request <- unserialize(readBin(input, "raw", size))
    answer <- switch(request$action,
      load = attempt_each(1, function(index) load_file(request)),
      describe = attempt_each(1, function(index) describe(request)),
      call_function(request)
    )
    dir.create(dirname(answer_file), showWarnings = FALSE)  # the system may clear it during a long run
    writeBin(serialize(answer, NULL, version = 2), answer_file)
    while (sink.number() > 0) sink()
    cat("\001simstudy", answer_file, "\n", sep = "")
    flush(stdout())
  }
})

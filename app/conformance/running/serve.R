# Calls one function on the data sets that it is sent. Each line of input announces a request.
local({
  setting <- function(name) Sys.getenv(paste0("ESTIMATA_", name))
  folder <- setting("FOLDER")
  mark <- setting("MARK")

  quoted <- function(text) {
    codes <- utf8ToInt(iconv(paste(text, collapse = " "), to = "UTF-8", sub = "?"))
    codes[is.na(codes) | codes > 65535] <- 63L
    paste0('"', paste(sprintf("\\u%04x", codes), collapse = ""), '"')
  }

  # Named values become an object, numbers an array, and anything else its description.
  encoded <- function(value, depth = 0) {
    named <- length(value) > 0 && !is.null(names(value)) && all(nzchar(names(value)))
    if (named && (is.list(value) && depth < 2 || is.numeric(value) && depth == 0 ||
                  is.numeric(value) && depth == 1 && "estimate" %in% names(value))) {
      parts <- vapply(as.list(value), encoded, "", depth = depth + 1)
      for (name in intersect(c("area", "domain"), names(value))) {
        parts[name] <- paste0("[", paste(vapply(as.character(value[[name]]), quoted, ""), collapse = ","), "]")
      }
      return(paste0("{", paste0(vapply(names(value), quoted, ""), ":", parts, collapse = ","), "}"))
    }
    if (is.null(value)) return("null")
    if (!is.numeric(value) && !(is.logical(value) && all(is.na(value)))) {
      return(quoted(paste("an object of class", class(value)[1])))
    }
    numbers <- as.numeric(value)
    paste0("[", paste(ifelse(is.finite(numbers), sprintf("%.17g", numbers), "NaN"), collapse = ","), "]")
  }

  reply <- function(work) {
    text <- tryCatch(work, error = function(e) paste0('{"error":', quoted(conditionMessage(e)), "}"))
    while (sink.number() > 0) sink()
    writeLines(text, file.path(folder, "reply"))
    cat(mark)
    flush(stdout())
  }

  program <- new.env(parent = globalenv())
  found <- NULL
  reply({
    source(setting("PROGRAM"), local = program, chdir = TRUE)
    found <- get0(setting("FUNCTION"), program, mode = "function")
    known <- Filter(function(name) is.function(program[[name]]), ls(program))
    listed <- paste(vapply(known, quoted, ""), collapse = ",")
    if (is.null(found)) paste0('{"functions":[', listed, "]}") else "{}"
  })
  input <- file("stdin", "r")
  while (length(readLines(input, 1))) {
    request <- dget(file.path(folder, "request"))
    reply(paste0('{"value":', encoded(do.call(found, request)), "}"))
  }
})

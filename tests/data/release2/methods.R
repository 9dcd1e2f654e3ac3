middle <- function(data) median(data)

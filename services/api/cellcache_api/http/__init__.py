"""What all routes share: errors, limits, paging, downloads and the OpenAPI document."""

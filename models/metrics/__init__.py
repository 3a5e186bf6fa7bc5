"""True errors and derived quantities. Nothing on board reads them."""

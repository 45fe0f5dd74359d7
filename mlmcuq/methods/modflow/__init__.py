"""Users' MODFLOW 6 models: in our lanes where every option is known, and otherwise by mf6 itself."""

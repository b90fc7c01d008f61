name: tensorfill
display_name: tensorfill

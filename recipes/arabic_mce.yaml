include: tidigits_mce
description: Li et al.'s MCE-trained transforms on Arabic Speech Commands
corpus: {name: arabic_commands, folds: 3}

# Model-written phonetic questions for CMUdict's and TIMIT's phones, for use in place of those
# derived from the data:   tree: {questions: {include: questions/arpabet}}
# Letter case is ignored, and so are phones that the corpus lacks.
silence: sil sp pau epi cl vcl
closure: cl vcl
vowel: aa ae ah ao aw ax ay eh er ey ih ix iy ow oy uh uw
front_vowel: ae eh ey ih iy
central_vowel: ah ax er ix
back_vowel: aa ao ow uh uw
high_vowel: ih ix iy uh uw
mid_vowel: ah ax eh er ey ow
low_vowel: aa ae ao aw ay
short_vowel: ae ah ax eh ih ix uh
reduced_vowel: ax ix
diphthong: aw ay ey ow oy
ends_front: ay ey iy oy y
ends_rounded: aw ow uw w
rounded: ao ow oy uh uw w
stop: b d dx g k p q t
voiced_stop: b d dx g
voiceless_stop: k p q t
fricative: dh f hh s sh th v z zh
voiced_fricative: dh v z zh
voiceless_fricative: f hh s sh th
sibilant: ch jh s sh z zh
affricate: ch jh
nasal: en m n ng
approximant: el l r w y
lateral: el l
rhotic: er r
glide: w y
syllabic_consonant: el en er
labial: b f m p v w
dental: dh th
alveolar: d dx el en l n s t z
postalveolar: ch jh sh zh
velar: g k ng
voiceless: ch cl f hh k p q s sh t th
voiced_obstruent: b d dh dx g jh v vcl z zh

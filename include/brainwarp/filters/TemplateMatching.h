#ifndef brainwarp_TemplateMatching_h
#define brainwarp_TemplateMatching_h

#include "brainwarp/core/MaskedImage.h"
#include "brainwarp/transforms/Model.h"

namespace itk::brainwarp
{
struct MatchingSettings
{
  enum class Similarity
  {
    SquaredDifference,
    Correlation,
    MutualInformation,
    NormalizedGradients
  };

  Similarity similarity;
  int radius;  ///< Of the window, in voxels.
  bool refine; ///< Whether parabolas through the costs give fractions of a voxel.

  /** If set, it replaces the similarity: from the fixed image and the shifted moving one, the cost at each voxel. */
  std::function<ScalarVolume(const ScalarVolume & fixed, const ScalarVolume & moving)> cost;
};

struct Matches
{
  Field displacement;   ///< In voxels.
  ScalarVolume overlap; ///< The share of each window that lands in the moving image and its mask.
};

/** For each voxel, the neighbouring displacement under which its window best matches the transformed moving image. */
Matches MatchTemplates(const Grid & grid,
                       const MaskedImage & fixed,
                       const MaskedImage & moving,
                       const Model & transform,
                       const MatchingSettings & settings);
} // namespace itk::brainwarp

#endif

#ifndef brainwarp_Comparison_h
#define brainwarp_Comparison_h

#include "brainwarp/metrics/Similarity.h"
#include "brainwarp/transforms/FieldSampler.h"
#include "brainwarp/transforms/Model.h"

namespace itk::brainwarp
{
/** Two images and a similarity, as a function of the moving transform. It holds one level's buffers.
 *
 * An evaluation places the voxels of the virtual grid in the moving image, samples it there, has the similarity turn
 * the samples into a cost and a force field, and pulls that force back to whatever is being optimized. */
class Comparison
{
public:
  /** `points`, if given, are physical points of the virtual grid; each selects its nearest voxel. */
  Comparison(const Grid & virtualGrid,
             const MaskedImage & fixed,
             const Model & fixedTransform,
             const std::vector<Vector3> * points,
             MaskedImage moving,
             std::unique_ptr<Similarity> similarity);

  const Grid & GetGrid() const { return m_Samples.grid; }
  const Domain & GetDomain() const { return m_Samples.domain; }

  const Samples & GetSamples() const { return m_Samples; }
  const ScalarVolume & GetFixedWeight() const { return m_FixedWeight; }
  const MaskedImage & GetMoving() const { return m_Moving; }
  Similarity & GetSimilarity() const { return *m_Similarity; }

  /** The samples that counted in the last evaluation. */
  double GetValidSamples() const { return m_Samples.totalWeight; }

  /** The cost. Its derivative by the transform's parameters is added to the optional `gradient`. */
  double Evaluate(const Model & transform, double * gradient);

  /** The cost of `outer` (may be null) after a field in units of its own cells, whose axes are the virtual grid's.
   * The optional `force` gets the derivative by the field; it is written wherever that can be non-zero. */
  double Evaluate(const Model * outer, const Field & field, Field * force);

private:
  /** For `outer` (may be null) after a displacement on the virtual grid, which `scale` takes to physical units. */
  double CompareDisplaced(const Model * outer, const Field & displacement, const Matrix3 & scale, Field * force);

  /** The same, point by point, for an outer transform that is not linear. */
  double CompareThroughNonlinear(const Model & outer, const Field & displacement, const Matrix3 & scale, Field * force);

  /** Samples the moving image, and returns the similarity's cost. */
  double Compare(const Placement & placement, Field * force);

  /** A buffer on the virtual grid, which takes memory only from its first use. */
  Field & Allocated(Field & buffer) const;

  /** m_Force, or null if it is not wanted. */
  Field * ForceBuffer(bool wanted);

  Samples m_Samples;
  ScalarVolume m_FixedWeight; ///< The samples' weights before the moving image and its mask have their say.
  MaskedImage m_Moving;
  std::unique_ptr<Similarity> m_Similarity;

  Field m_Displacement;
  Field m_ComposedDisplacement; ///< With a nonlinear outer transform.
  Field m_Force;

  // For a transform with parameters.
  ModelWatch m_Watch;
  std::unique_ptr<Renderer> m_Renderer;

  // For a field on a grid of its own.
  std::optional<FieldSampler> m_FieldSampler;
};
} // namespace itk::brainwarp

#endif

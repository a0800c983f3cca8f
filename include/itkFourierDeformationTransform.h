#ifndef itkFourierDeformationTransform_h
#define itkFourierDeformationTransform_h

#include "itkSeriesTransform.h"

namespace itk
{
/** \class FourierDeformationTransform
 * \brief A periodic displacement, as a real Fourier series over a box.
 *
 * With t from 0 to 1 across the box, the functions along an axis are 1, sqrt(2) cos(2 pi t), sqrt(2) sin(2 pi t),
 * sqrt(2) cos(4 pi t), ... up to the highest harmonic, which is 3 by default.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT FourierDeformationTransform : public SeriesTransform<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(FourierDeformationTransform);

  using Self = FourierDeformationTransform;
  using Superclass = SeriesTransform<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(FourierDeformationTransform, SeriesTransform);

  using SizeType = typename Superclass::SizeType;

  /** Along each axis; h harmonics are 2 h + 1 functions. Keeps the functions that stay. */
  void SetNumberOfHarmonics(const SizeType & harmonics)
  {
    SizeType counts;
    std::transform(harmonics.begin(), harmonics.end(), counts.begin(), [](SizeValueType h) { return 2 * h + 1; });
    this->SetCounts(counts);
  }

  SizeType GetNumberOfHarmonics() const
  {
    SizeType harmonics = this->GetNumberOfBasisFunctions();
    std::transform(harmonics.begin(), harmonics.end(), harmonics.begin(),
                   [](SizeValueType count) { return count / 2; });
    return harmonics;
  }

protected:
  FourierDeformationTransform() { this->Start(7, {}); }
  ~FourierDeformationTransform() override = default;

  std::shared_ptr<const brainwarp::Basis> MakeBasis(const std::vector<double> & structure) const final
  {
    return this->MakeSeries(structure, 0,
                            [](unsigned int, unsigned int) { return brainwarp::AxisBasis::Kind::Fourier; });
  }
};
} // namespace itk

#endif
